//! Sums of products in twice the working precision (Ogita, Rump and Oishi, 2005).

#[derive(Clone, Copy, Default)]
pub struct Sum {
    high: f64,
    low: f64,
}

impl Sum {
    pub fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        let total = self.high + product;
        let taken = total - self.high;
        self.low += a.mul_add(b, -product) + ((self.high - (total - taken)) + (product - taken));
        self.high = total;
    }

    pub fn add_scaled(&mut self, other: Sum, factor: f64) {
        self.add_product(other.high, factor);
        self.add_product(other.low, factor);
    }

    pub fn value(self) -> f64 {
        self.high + self.low
    }
}
