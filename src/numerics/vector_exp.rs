//! An exponential that the compiler can vectorise: no calls, no branches, no tables.

use std::f64::consts::LOG2_E;

/// Smaller arguments are raised to this. The result's square is still a normal float, so later
/// products do not fall into slow subnormal arithmetic.
const FLOOR: f64 = -300.0;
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
pub(crate) fn exp_nonpositive(x: f64) -> f64 {
    let x = if x > FLOOR { x } else { FLOOR };
    let shifted = x * LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let r = x - power * LN_2_HIGH - power * LN_2_LOW;
    // Estrin's scheme for the high terms shortens the chain of dependent operations.
    let c = &TAYLOR;
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = (c[2] + c[3] * r) + (c[4] + c[5] * r) * r2;
    let middle = (c[6] + c[7] * r) + (c[8] + c[9] * r) * r2;
    let high = (c[10] + c[11] * r) + (c[12] + c[13] * r) * r2;
    let series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_exponential() {
        assert_eq!(exp_nonpositive(0.0), 1.0);
        assert!(exp_nonpositive(f64::NEG_INFINITY) < 1e-130);
        for step in 0..300_000 {
            let x = -f64::from(step) * 0.000_999_7;
            assert!((exp_nonpositive(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "{x}");
        }
    }
}
