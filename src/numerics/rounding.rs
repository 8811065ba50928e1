//! Whether a stored number is the one that is computed now.

/// Another processor or release may round differently by up to this share.
const ROUNDING: f64 = 1e-9;

/// Numbers smaller than `scale` are held to a share of that instead.
pub(crate) fn agree(stored: f64, present: f64, scale: f64) -> bool {
    stored == present
        || (stored - present).abs() <= ROUNDING * stored.abs().min(present.abs()).max(scale)
}
