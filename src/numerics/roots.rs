//! Roots of increasing functions.

const MAX_STEPS: usize = 200;

/// Newton's method inside a shrinking bracket. `function` returns its value and slope.
///
/// A step that leaves the bracket, or has no finite slope, becomes a bisection.
pub(crate) fn newton(
    function: impl Fn(f64) -> (f64, f64),
    start: f64,
    mut low: f64,
    mut high: f64,
) -> f64 {
    let mut x = start.clamp(low, high);
    for _ in 0..MAX_STEPS {
        let (value, slope) = function(x);
        if value == 0.0 {
            break;
        }
        *(if value < 0.0 { &mut low } else { &mut high }) = x;
        let step = value / slope;
        // Convergence is quadratic, so what remains after so small a step is below rounding.
        if slope.is_finite() && step.abs() <= 1e-11 * (1.0 + x.abs()) {
            return x - step;
        }
        x = if low < x - step && x - step < high { x - step } else { 0.5 * (low + high) };
        if x <= low || x >= high {
            break;
        }
    }
    x
}

/// The root in `[low, high]` to within `tolerance`, or the nearer end if there is none.
pub(crate) fn bisect(
    mut function: impl FnMut(f64) -> f64,
    mut low: f64,
    mut high: f64,
    tolerance: f64,
) -> f64 {
    for _ in 0..MAX_STEPS {
        let middle = 0.5 * (low + high);
        if high - low <= tolerance || middle <= low || middle >= high {
            break;
        }
        *(if function(middle) < 0.0 { &mut low } else { &mut high }) = middle;
    }
    0.5 * (low + high)
}
