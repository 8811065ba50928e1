//! The course of an update, or of a failure probability.

use super::Figure;
use super::axis::Axis;
use super::canvas::{Canvas, GREY, PALETTE, Panel, Point};
use crate::analysis::FailureProbability;
use crate::evaluate::Level;
use crate::posterior::Posterior;

/// Early estimates further than this from the result would flatten the rest, and are drawn at the edge.
const EVIDENCE_WINDOW: f64 = 10.0;
const PROBABILITY_WINDOW: f64 = 1.5;

/// The steps of an estimate, on the scale of the figure.
struct Course<'c> {
    levels: &'c [Level],
    /// Multiplies each level's logarithm.
    scale: f64,
    calls: usize,
    result: f64,
    interval: (f64, f64),
    title: &'c str,
    is_converged: bool,
}

impl Figure {
    /// The estimate of `ln Z` and the distance to the stopping rule, against the model calls.
    pub fn learning(posterior: &Posterior) -> Self {
        let (result, error) = (posterior.ln_evidence(), posterior.ln_evidence_error());
        let (levels, calls, is_converged) =
            (posterior.levels(), posterior.calls(), posterior.is_converged());
        let interval = (result - 1.96 * error, result + 1.96 * error);
        Course { levels, scale: 1.0, calls, result, interval, title: "ln evidence", is_converged }
            .draw(EVIDENCE_WINDOW)
    }

    /// The same for a failure probability, against the calls of the limit state. If no failure was
    /// found, the upper bound stands for the result.
    pub fn failure_learning(found: &FailureProbability) -> Self {
        let estimate =
            if found.probability() > 0.0 { found.probability() } else { found.upper_bound() };
        let result = estimate.max(f64::MIN_POSITIVE).log10();
        let place =
            |end: f64| end.log10().clamp(result - PROBABILITY_WINDOW, result + PROBABILITY_WINDOW);
        Course {
            levels: found.levels(),
            scale: std::f64::consts::LOG10_E,
            calls: found.calls(),
            result,
            interval: (place(found.interval().0), place(found.interval().1)),
            title: "log10 of the probability",
            is_converged: found.is_converged(),
        }
        .draw(PROBABILITY_WINDOW)
    }
}

impl Course<'_> {
    fn draw(self, window: f64) -> Figure {
        let Self { levels, scale, result, interval: (low, high), .. } = self;
        let calls = Axis::covering([0.0, self.calls.max(7) as f64], 7);
        let near = levels
            .iter()
            .map(|level| (scale * level.ln_evidence).clamp(result - window, result + window));
        let evidence = Axis::covering(near.chain([low, high]), 5);
        let distance =
            Axis::covering(levels.iter().map(|level| level.distance).chain([0.0, 1.0]), 5);

        let mut canvas = Canvas::new((720.0, 500.0));
        let upper = Panel { corner: (96.0, 40.0), size: (600.0, 190.0), x: &calls, y: &evidence };
        let lower = Panel { corner: (96.0, 248.0), y: &distance, ..upper };
        canvas.area(
            [(calls.low, low), (calls.high, low), (calls.high, high), (calls.low, high)]
                .map(|point| upper.place(point)),
            PALETTE[1],
            0.4,
        );
        canvas.line(
            [(calls.low, result), (calls.high, result)].map(|point| upper.place(point)),
            PALETTE[1],
            true,
        );
        canvas.line(
            [(calls.low, 0.0), (calls.high, 0.0)].map(|point| lower.place(point)),
            GREY,
            true,
        );
        let mut trace = |panel: &Panel<'_>, points: Vec<Point>| {
            let places: Vec<Point> = points.into_iter().map(|point| panel.place(point)).collect();
            if places.len() > 1 {
                canvas.line(places.iter().copied(), PALETTE[0], false);
            }
            canvas.dots(places, PALETTE[0], 4.0, 1.0);
        };
        trace(
            &upper,
            levels.iter().map(|level| (level.calls as f64, scale * level.ln_evidence)).collect(),
        );
        trace(&lower, levels.iter().map(|level| (level.calls as f64, level.distance)).collect());
        canvas.frame(&upper, None, Some(self.title));
        canvas.frame(&lower, Some("model calls"), Some("ln(error / tolerance)"));
        let left = 96.0 + canvas.key((96.0, 24.0), PALETTE[0], 1.0, "each step");
        let left =
            left + canvas.key((left, 24.0), PALETTE[1], 0.6, "the result, with its 95% interval");
        canvas.text(
            (left + 20.0, 24.0),
            if self.is_converged { "converged" } else { "NOT CONVERGED" },
            "start",
            f64::MAX,
            false,
        );
        canvas.finish()
    }
}
