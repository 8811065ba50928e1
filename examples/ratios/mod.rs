//! How the examples judge a failure probability, by its ratio to the truth.

pub fn is_close(ratio: f64) -> bool {
    (ratio - 1.0).abs() <= 0.15
}

pub fn is_far_off(ratio: f64) -> bool {
    !(0.5..=2.0).contains(&ratio)
}
