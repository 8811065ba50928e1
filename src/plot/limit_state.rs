//! A limit state with its runs.

use super::Figure;
use super::axis::Axis;
use super::canvas::{Canvas, GREY, INK, PALETTE, Panel};
use crate::analysis::FailureProbability;
use crate::error::Error;

impl Figure {
    /// The failure region in its two most important parameters, with samples of it and its design points.
    ///
    /// After active learning it also shows every run, and the surrogate's boundary with the other
    /// parameters held at the first design point.
    ///
    /// # Errors
    ///
    /// No failure was found, or fewer than two parameters vary.
    pub fn limit_state(found: &FailureProbability) -> Result<Self, Error> {
        let (sketch, reason) =
            (&found.sketch, "the figure needs a failure region in two parameters or more");
        let [first, second] = sketch.places.ok_or_else(|| Error::unavailable(reason))?;
        let design_points: Vec<_> = found
            .regions()
            .iter()
            .map(|own| (own.design_point[first], own.design_point[second]))
            .collect();
        let shown = || {
            sketch.failures.iter().chain(&design_points).chain(sketch.runs.iter().map(|run| &run.0))
        };
        let (x, y) = (
            Axis::covering(shown().map(|own| own.0), 7),
            Axis::covering(shown().map(|own| own.1), 7),
        );
        let mut canvas = Canvas::new((720.0, 600.0));
        let panel = Panel { corner: (96.0, 40.0), size: (600.0, 498.0), x: &x, y: &y };

        canvas.dots(sketch.failures.iter().map(|&own| panel.place(own)), PALETTE[1], 3.0, 0.4);
        let mut left = 20.0 + canvas.key((20.0, 24.0), PALETTE[1], 0.6, "samples of failure");
        for ends in sketch
            .boundary
            .iter()
            .filter(|ends| ends.iter().all(|end| x.holds(end.0) && y.holds(end.1)))
        {
            canvas.line(ends.map(|end| panel.place(end)), INK, false);
        }
        let kinds = [
            (Some(false), PALETTE[0], "safe run"),
            (Some(true), PALETTE[3], "failing run"),
            (None, GREY, "no answer"),
        ];
        for (verdict, colour, meaning) in kinds {
            let runs: Vec<_> = sketch
                .runs
                .iter()
                .filter(|run| run.1 == verdict)
                .map(|run| panel.place(run.0))
                .collect();
            if !runs.is_empty() {
                canvas.dots(runs, colour, 7.0, 1.0);
                left += canvas.key((left, 24.0), colour, 1.0, meaning);
            }
        }
        canvas.dots(design_points.iter().map(|&own| panel.place(own)), INK, 11.0, 1.0);
        canvas.key((left, 24.0), INK, 1.0, "design point");
        canvas.frame(&panel, Some(&found.names()[first]), Some(&found.names()[second]));
        Ok(canvas.finish())
    }
}
