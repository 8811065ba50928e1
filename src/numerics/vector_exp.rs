//! An exponential that the compiler can vectorise: no calls, no branches, no tables.

use std::f64::consts::LOG2_E;

use super::lanes::Arithmetic;

/// Smaller arguments are raised to this. The result's square is still a normal float, so later
/// products do not fall into slow subnormal arithmetic.
pub(crate) const FLOOR: f64 = -300.0;
/// Adding this rounds to an integer and leaves it in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// `ln 2` in two parts, the first with trailing zeros so that its multiples are exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

const TAYLOR: [f64; 14] = {
    let mut coefficients = [1.0; 14];
    let mut degree = 1;
    while degree < coefficients.len() {
        coefficients[degree] = coefficients[degree - 1] / degree as f64;
        degree += 1;
    }
    coefficients
};

/// `exp(x)` for `x ≤ 0`, within two units in the last place down to `exp(-300)`.
#[inline(always)]
pub(crate) fn exp_nonpositive(arithmetic: Arithmetic, x: f64) -> f64 {
    let mul_add = |a, b, c| arithmetic.mul_add(a, b, c);
    let x = if x > FLOOR { x } else { FLOOR };
    let shifted = mul_add(x, LOG2_E, ROUNDER);
    let power = shifted - ROUNDER;
    let r = mul_add(power, -LN_2_LOW, mul_add(power, -LN_2_HIGH, x));
    // The even and the odd terms make two short chains of dependent operations.
    let (c, r2) = (&TAYLOR, r * r);
    let (mut even, mut odd) = (c[12], c[13]);
    for degree in [10, 8, 6, 4, 2] {
        (even, odd) = (mul_add(even, r2, c[degree]), mul_add(odd, r2, c[degree + 1]));
    }
    let series = 1.0 + mul_add(r2, mul_add(odd, r, even), r);
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_exponential() {
        for arithmetic in [Arithmetic::Plain, Arithmetic::Fused] {
            let exp = |x| exp_nonpositive(arithmetic, x);
            assert_eq!(exp(0.0), 1.0);
            assert!(exp(f64::NEG_INFINITY) < 1e-130);
            for step in 0..300_000 {
                let x = -f64::from(step) * 0.000_999_7;
                assert!((exp(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "{x}");
            }
        }
    }
}
