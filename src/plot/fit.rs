//! The checks of a fit, in four panels.

use super::Figure;
use super::axis::Axis;
use super::canvas::{Canvas, GREY, INK, PALETTE, Panel, Point};
use crate::analysis::{Fit, p_value_text};

const PANEL: Point = (370.0, 230.0);
const MAX_LABELS: usize = 5;

/// The panel in this place of the grid, read by rows, under its `title`.
fn panel<'a>(canvas: &mut Canvas, place: u8, title: &str, [x, y]: &'a [Axis; 2]) -> Panel<'a> {
    let corner = (90.0 + 470.0 * f64::from(place % 2), 36.0 + 320.0 * f64::from(place / 2));
    canvas.text((corner.0, corner.1 - 10.0), title, "start", PANEL.0 + 20.0, false);
    Panel { corner, size: PANEL, x, y }
}

fn covering(points: impl Iterator<Item = Point> + Clone) -> [Axis; 2] {
    [Axis::covering(points.clone().map(|own| own.0), 6), Axis::covering(points.map(|own| own.1), 6)]
}

fn level(canvas: &mut Canvas, panel: &Panel<'_>, height: f64) {
    let ends = [f64::MIN, f64::MAX].map(|x| panel.place((x, height)));
    canvas.line(ends, GREY, height != 0.0);
}

impl Figure {
    /// The measurements in their predictive band, the residuals with the outliers named, their
    /// autocorrelation, and the posterior predictive check of their size.
    pub fn fit(fit: &Fit) -> Self {
        let (mut canvas, count) =
            (Canvas::new((960.0, 650.0)), fit.residuals.iter().flatten().count().max(1));
        let (lines, dot) = (fit.rising_lines(), if count > 100 { 2.5 } else { 5.0 });
        let kind = lines.map_or("measurement", |_| "line");
        let at = |index: usize| {
            lines.and_then(|own| own.get(index)).map_or(index + 1, |&own| own) as f64
        };
        let placed = |values: &[Option<f64>]| -> Vec<Point> {
            values
                .iter()
                .enumerate()
                .filter_map(|(index, own)| Some((at(index), (*own)?)))
                .collect()
        };

        let (measured, intervals) =
            (placed(&fit.measured), fit.predictive_intervals.iter().enumerate());
        let outline = intervals
            .clone()
            .map(|(index, own)| (at(index), own.0))
            .chain(intervals.rev().map(|(index, own)| (at(index), own.1)));
        let axes = covering(outline.clone().chain(measured.iter().copied()));
        let own = panel(&mut canvas, 0, "Measurements, and the band of 95% of new ones", &axes);
        canvas.area(outline.map(|point| own.place(point)), PALETTE[0], 0.25);
        canvas.line(
            fit.predicted.iter().enumerate().map(|(index, &value)| own.place((at(index), value))),
            PALETTE[0],
            false,
        );
        canvas.dots(measured.iter().map(|&point| own.place(point)), INK, dot, 1.0);
        canvas.frame(&own, Some(kind), Some("value"));

        let residuals = placed(&fit.residuals);
        let outliers: Vec<Point> = fit
            .outliers
            .iter()
            .filter_map(|&index| Some((at(index), (*fit.residuals.get(index)?)?)))
            .collect();
        let axes = covering(residuals.iter().copied().chain([(at(0), -3.0), (at(0), 3.0)]));
        let own = panel(&mut canvas, 1, "Residuals: 95% should lie between the dashes", &axes);
        [-1.96, 0.0, 1.96].into_iter().for_each(|height| level(&mut canvas, &own, height));
        canvas.dots(residuals.iter().map(|&point| own.place(point)), INK, dot, 1.0);
        canvas.dots(outliers.iter().map(|&point| own.place(point)), PALETTE[1], 8.0, 1.0);
        for (&point, &index) in outliers.iter().zip(&fit.outliers).take(MAX_LABELS) {
            let (x, y) = own.place(point);
            let (shift, anchor) =
                if x > own.corner.0 + 0.5 * PANEL.0 { (-8.0, "end") } else { (8.0, "start") };
            canvas.text((x + shift, y + 4.0), &fit.name_of(index), anchor, 220.0, false);
        }
        canvas.frame(&own, Some(kind), Some("sds of the noise"));

        let (lags, band) = (
            (1..).map(f64::from).zip(fit.autocorrelation.iter().copied()),
            1.96 / (count as f64).sqrt(),
        );
        let axes = covering(lags.clone().chain([(0.0, -band), (5.0, 1.0)]));
        let own = panel(
            &mut canvas,
            2,
            &format!("Autocorrelation ({} at lag 1)", p_value_text(fit.autocorrelation_p_value)),
            &axes,
        );
        [-band, 0.0, band].into_iter().for_each(|height| level(&mut canvas, &own, height));
        lags.clone().for_each(|(lag, value)| {
            canvas.line([(lag, 0.0), (lag, value)].map(|point| own.place(point)), PALETTE[0], false)
        });
        canvas.dots(lags.map(|point| own.place(point)), PALETTE[0], 6.0, 1.0);
        canvas.frame(&own, Some("lag"), Some("autocorrelation"));

        let axes = covering(
            fit.misfits
                .iter()
                .flat_map(|&(real, simulated)| [(real, real), (simulated, simulated)]),
        );
        let own = panel(
            &mut canvas,
            3,
            &format!("Root mean square residual ({})", p_value_text(fit.misfit_p_value)),
            &axes,
        );
        canvas.line([f64::MIN, f64::MAX].map(|end| own.place((end, end))), GREY, true);
        canvas.dots(fit.misfits.iter().map(|&point| own.place(point)), PALETTE[0], 3.0, 0.4);
        canvas.frame(&own, Some("of the real measurements"), Some("of simulated ones"));
        canvas.finish()
    }
}
