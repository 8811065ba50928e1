//! A prediction over the data.

use super::Figure;
use super::axis::Axis;
use super::canvas::{Canvas, INK, PALETTE, Panel};
use crate::analysis::Bands;
use crate::error::{Error, all_finite, same_length};
use crate::numerics::points::descending;

const PROBABILITY: f64 = 0.95;

impl Figure {
    /// The median and the 95% bands of outputs that lie at these `positions`, under the `measured` points.
    ///
    /// The predictive band is drawn if the prediction had a noise. `titles` are those of the two axes.
    pub fn bands(
        bands: &Bands,
        positions: &[f64],
        measured: &[[f64; 2]],
        titles: [&str; 2],
    ) -> Result<Self, Error> {
        let (median, credible, predictive) = (
            bands.median(),
            bands.credible_intervals(PROBABILITY)?,
            bands.predictive_intervals(PROBABILITY).ok(),
        );
        same_length("the list of positions", median.len(), positions.len())?;
        all_finite("positions", positions)?;
        all_finite("measured", measured.as_flattened())?;
        let x = Axis::covering(
            positions.iter().copied().chain(measured.iter().map(|point| point[0])),
            7,
        );
        let ends =
            credible.iter().chain(predictive.iter().flatten()).flat_map(|&(low, high)| [low, high]);
        let y = Axis::covering(ends.chain(measured.iter().map(|point| point[1])), 7);

        let (mut canvas, panel) = (
            Canvas::new((720.0, 440.0)),
            Panel { corner: (96.0, 40.0), size: (600.0, 338.0), x: &x, y: &y },
        );
        let (order, mut left) = (descending(positions), panel.corner.0);
        // A lone output has no neighbour to stretch its band to.
        let sides: &[f64] = if positions.len() == 1 { &[8.0, -8.0] } else { &[0.0] };
        let curve = |height: &dyn Fn(usize) -> f64| {
            let places =
                order.iter().map(|&output| panel.place((positions[output], height(output))));
            places
                .flat_map(|(x, y)| sides.iter().map(move |side| (x + side, y)))
                .collect::<Vec<_>>()
        };
        let layers =
            [(predictive, 0.2, "95% of new measurements"), (Some(credible), 0.45, "95% credible")];
        for (band, opacity, meaning) in layers {
            let Some(band) = band else { continue };
            canvas.area(
                curve(&|output| band[output].0)
                    .into_iter()
                    .chain(curve(&|output| band[output].1).into_iter().rev()),
                PALETTE[0],
                opacity,
            );
            left += canvas.key((left, 24.0), PALETTE[0], opacity, meaning);
        }
        canvas.line(curve(&|output| median[output]), PALETTE[0], false);
        left += canvas.key((left, 24.0), PALETTE[0], 1.0, "median");
        if !measured.is_empty() {
            canvas.dots(
                measured.iter().map(|&[x, y]| panel.place((x, y))),
                INK,
                if measured.len() > 100 { 2.5 } else { 7.0 },
                1.0,
            );
            canvas.key((left, 24.0), INK, 1.0, "measured");
        }
        canvas.frame(&panel, Some(titles[0]), Some(titles[1]));
        Ok(canvas.finish())
    }
}
