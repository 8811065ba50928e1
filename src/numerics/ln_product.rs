//! The logarithm of a long product. One logarithm serves many factors.

pub(crate) struct LnProduct {
    ln_earlier: f64,
    product: f64,
}

impl Default for LnProduct {
    fn default() -> Self {
        Self { ln_earlier: 0.0, product: 1.0 }
    }
}

impl LnProduct {
    #[inline(always)]
    pub(crate) fn multiply(&mut self, factor: f64) {
        let product = self.product * factor;
        if (1e-200..1e200).contains(&product) {
            self.product = product;
        } else {
            *self = Self { ln_earlier: self.ln() + factor.ln(), product: 1.0 };
        }
    }

    pub(crate) fn ln(&self) -> f64 {
        self.ln_earlier + self.product.ln()
    }
}

#[inline(always)]
pub(crate) fn ln_product(factors: impl Iterator<Item = f64>) -> f64 {
    let mut product = LnProduct::default();
    factors.for_each(|factor| product.multiply(factor));
    product.ln()
}
