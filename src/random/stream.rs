//! Random numbers keyed by a seed and a position, so no result depends on which thread drew them.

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

    pub fn fill_normal(&mut self, numbers: &mut [f64]) {
        // A local copy lets the generator's state stay in registers.
        let mut generator = self.0.clone();
        numbers.iter_mut().for_each(|number| *number = generator.sample(StandardNormal));
        self.0 = generator;
    }

    /// Uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }
}
