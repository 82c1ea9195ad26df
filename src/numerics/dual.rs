//! The number types that carry derivatives, and two ways to give a function exact ones.

use num_dual::{Dual2_64, Dual64, DualNum, HyperDual64};

/// `f64`, or a dual number of at most second order.
pub trait Real: DualNum<Primitive = f64> + Copy {
    fn real(self) -> f64;

    /// The sum of the magnitudes of all parts: a series must converge in its derivatives too.
    fn size(self) -> f64;

    /// The chain rule, given f, f' and f'' at the real part. Unlike arithmetic on duals, it
    /// keeps the value when a derivative is infinite, as that of `sqrt` is at 0.
    fn lift(self, f: f64, slope: f64, curvature: f64) -> Self;

    fn constant(value: f64) -> Self {
        Self::from(value)
    }

    fn is_dual() -> bool {
        Self::NDERIV > 0
    }
}

/// A product in which an exact zero beats infinity and NaN.
pub fn times(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

impl Real for f64 {
    fn real(self) -> f64 {
        self
    }
    fn size(self) -> f64 {
        self.abs()
    }
    fn lift(self, f: f64, _: f64, _: f64) -> Self {
        f
    }
}

impl Real for Dual64 {
    fn real(self) -> f64 {
        self.re
    }
    fn size(self) -> f64 {
        self.re.abs() + self.eps.abs()
    }
    fn lift(self, f: f64, slope: f64, _: f64) -> Self {
        Self::new(f, times(slope, self.eps))
    }
}

impl Real for Dual2_64 {
    fn real(self) -> f64 {
        self.re
    }
    fn size(self) -> f64 {
        self.re.abs() + self.v1.abs() + self.v2.abs()
    }
    fn lift(self, f: f64, slope: f64, curvature: f64) -> Self {
        let second = times(slope, self.v2) + times(curvature, self.v1 * self.v1);
        Self::new(f, times(slope, self.v1), second)
    }
}

impl Real for HyperDual64 {
    fn real(self) -> f64 {
        self.re
    }
    fn size(self) -> f64 {
        self.re.abs() + self.eps1.abs() + self.eps2.abs() + self.eps1eps2.abs()
    }
    fn lift(self, f: f64, slope: f64, curvature: f64) -> Self {
        let mixed = times(slope, self.eps1eps2) + times(curvature, self.eps1 * self.eps2);
        Self::new(f, times(slope, self.eps1), times(slope, self.eps2), mixed)
    }
}

/// Gives a root of `residual(y) = 0`, found in `f64`, the derivatives that the equation implies.
///
/// `slope` is ∂residual/∂y at the root. Each chord step y ← y − residual(y) / slope makes one more
/// order exact.
pub fn implicit<D: Real>(root: f64, slope: f64, residual: impl Fn(D) -> D) -> D {
    let mut y = D::constant(root);
    for _ in 0..D::NDERIV {
        let r = residual(y);
        y -= (r - r.real()) / slope;
    }
    y
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_implicit_cube_root_has_the_derivatives_of_the_explicit_one() {
        let a = Dual2_64::from(8.0).derivative();
        let y = implicit(2.0, 12.0, |y: Dual2_64| y * y * y - a);
        assert!((y - a.cbrt()).size() < 1e-15);
    }
}
