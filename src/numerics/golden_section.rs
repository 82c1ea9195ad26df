//! The maximum of a function of one variable by golden-section search, which needs no derivatives.

/// (√5 − 1) / 2, the factor by which each step narrows the bracket.
const RATIO: f64 = 0.618_033_988_749_894_9;

/// Where f is highest within a bracket that holds one maximum, after so many steps. NaN counts as lowest.
pub fn maximum([mut low, mut high]: [f64; 2], steps: usize, mut f: impl FnMut(f64) -> f64) -> f64 {
    let mut at = |x: f64| [x, f(x).max(f64::NEG_INFINITY)];
    let (mut left, mut right) = (at(high - RATIO * (high - low)), at(low + RATIO * (high - low)));
    for _ in 0..steps {
        if left[1] >= right[1] {
            (high, right) = (right[0], left);
            left = at(high - RATIO * (high - low));
        } else {
            (low, left) = (left[0], right);
            right = at(low + RATIO * (high - low));
        }
    }
    if left[1] >= right[1] { left[0] } else { right[0] }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_finds_a_kink_and_an_end() {
        assert!((super::maximum([0.0, 5.0], 60, |x| -(x - 1.3f64).abs()) - 1.3).abs() < 1e-11);
        assert!((super::maximum([0.0, 5.0], 60, |x| x) - 5.0).abs() < 1e-11);
    }
}
