//! Random numbers keyed by a seed and a position, so no result depends on which thread drew them.

use crate::formula::{LANES, Lanes};
use crate::numerics::{lanes, vectorised};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    /// The stream of one block of samples.
    pub fn new(seed: u64, block: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(Self::derive(seed, block)))
    }

    /// A seed for a stage of a computation, unrelated to those of its other stages.
    pub fn derive(seed: u64, stage: u64) -> u64 {
        let base: u64 = Xoshiro256PlusPlus::seed_from_u64(seed).random();
        Xoshiro256PlusPlus::seed_from_u64(base ^ stage).random()
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// Uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// Fills every lane with a standard normal number.
    pub fn fill_normal(&mut self, coordinates: &mut [Lanes]) {
        for Lanes(numbers) in coordinates {
            box_muller(self.0.random(), numbers);
        }
    }
}

vectorised! {
    /// Box and Muller's transform has no branches, so in lanes it beats the ziggurat. With 52 bits for the radius it
    /// reaches 8.5 standard deviations. The bits are a run of SplitMix64 from `start`, whose terms need no order.
    fn box_muller(start: u64, numbers: &mut [f64; LANES]) {
        const HALF: usize = LANES / 2;
        let mut uniform = [0.0; LANES];
        for (lane, uniform) in uniform.iter_mut().enumerate() {
            let bits = lanes::scramble(start.wrapping_add((lane as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
            *uniform = f64::from_bits(1f64.to_bits() | (bits >> 12));
        }
        // Short loops keep more lanes in flight than one long chain would.
        for radius in &mut uniform[..HALF] {
            *radius = -2.0 * lanes::ln(2.0 - *radius);
        }
        for lane in 0..HALF {
            let (radius, (sin, cos)) = (uniform[lane].sqrt(), lanes::sin_cos_of_turn(uniform[HALF + lane] - 1.5));
            (numbers[lane], numbers[HALF + lane]) = (radius * sin, radius * cos);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::special::normal_cdf;

    #[test]
    fn the_lanes_are_normal_in_the_body_and_the_tails_and_uncorrelated() {
        let mut blocks = vec![Lanes::default(); 20_000];
        Stream::new(1, 2).fill_normal(&mut blocks);
        let n = (blocks.len() * LANES) as f64;
        for level in [-4.0, -2.0, -0.5, 0.0, 1.0, 3.0] {
            let below = blocks.iter().flat_map(|block| block.0).filter(|&x| x < level).count() as f64;
            let p = normal_cdf(level);
            assert!((below - n * p).abs() < 4.0 * (n * p * (1.0 - p)).sqrt(), "at {level}");
        }
        let paired =
            blocks.iter().flat_map(|Lanes(x)| (0..LANES / 2).map(|i| (x[i] * x[i + LANES / 2]).powi(2)));
        assert!((paired.sum::<f64>() / (n / 2.0) - 1.0).abs() < 4.0 * (16.0 / n).sqrt());
    }
}
