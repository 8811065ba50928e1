//! A field before and after the data, along a line or over a plane.

use super::Figure;
use super::axis::Axis;
use super::canvas::{Canvas, GREY, INK, PALETTE, Panel};
use crate::analysis::FieldSummary;
use crate::error::{Error, all_finite, same_length};
use crate::numerics::points::{descending, nearest, squared_distance};

const SIDE: f64 = 250.0;
/// The cells along each side of a map, and its steps of colour.
const CELLS: usize = 50;
const SHADES: usize = 12;

/// From pale to dark, so that it also reads in grey.
fn shade(step: usize) -> String {
    let share = step as f64 / (SHADES - 1) as f64;
    let [red, green, blue] = [(247.0, 8.0), (251.0, 48.0), (220.0, 107.0)]
        .map(|(low, high): (f64, f64)| (low + share * (high - low)) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// Each cell of a map, with the point nearest to it. A cell further from that than any point's neighbour lies outside the field.
fn cells(panel: &Panel<'_>, points: &[[f64; 2]]) -> Vec<((f64, f64), usize)> {
    let places: Vec<f64> =
        points.iter().flat_map(|&[x, y]| <[f64; 2]>::from(panel.place((x, y)))).collect();
    let spacing = |own: &[f64]| {
        places
            .chunks_exact(2)
            .map(|other| squared_distance(own, other))
            .filter(|&gap| gap > 0.0)
            .fold(SIDE * SIDE, f64::min)
    };
    let width = SIDE / CELLS as f64;
    let reach = places
        .chunks_exact(2)
        .step_by(points.len().div_ceil(1000))
        .map(spacing)
        .fold(width * width, f64::max);
    let cell = |index: usize| {
        let corner = (
            panel.corner.0 + width * (index % CELLS) as f64,
            panel.corner.1 + width * (index / CELLS) as f64,
        );
        let (point, gap) = nearest(&[corner.0 + 0.5 * width, corner.1 + 0.5 * width], &places);
        (gap <= reach).then_some((corner, point))
    };
    (0..CELLS * CELLS).filter_map(cell).collect()
}

fn rectangle((left, top): (f64, f64), (width, height): (f64, f64)) -> [(f64, f64); 4] {
    [(left, top), (left + width, top), (left + width, top + height), (left, top + height)]
}

impl Figure {
    /// A field's mean and band over its points' `positions`, on top of the prior's. `titles` are those of the two axes.
    pub fn field_on_line(
        field: &FieldSummary,
        positions: &[f64],
        titles: [&str; 2],
    ) -> Result<Self, Error> {
        all_finite("positions", positions)?;
        let layers = [(&field.prior, GREY, "prior"), (&field.posterior, PALETTE[0], "posterior")];
        for count in layers.iter().flat_map(|own| [own.0.mean.len(), own.0.intervals.len()]) {
            same_length("the list of positions", count, positions.len())?;
        }
        let ends =
            layers.iter().flat_map(|own| &own.0.intervals).flat_map(|&(low, high)| [low, high]);
        let (x, y) = (Axis::covering(positions.iter().copied(), 7), Axis::covering(ends, 7));
        let (mut canvas, panel) = (
            Canvas::new((720.0, 440.0)),
            Panel { corner: (96.0, 40.0), size: (600.0, 338.0), x: &x, y: &y },
        );
        let (order, mut left) = (descending(positions), panel.corner.0);
        for (bands, colour, name) in layers {
            let curve = |height: &dyn Fn(usize) -> f64| {
                order
                    .iter()
                    .map(|&point| panel.place((positions[point], height(point))))
                    .collect::<Vec<_>>()
            };
            let (low, high) = (
                curve(&|point| bands.intervals[point].0),
                curve(&|point| bands.intervals[point].1),
            );
            canvas.area(low.into_iter().chain(high.into_iter().rev()), colour, 0.35);
            canvas.line(
                curve(&|point| bands.mean[point]),
                if name == "prior" { INK } else { colour },
                name == "prior",
            );
            left += canvas.key(
                (left, 24.0),
                colour,
                0.5,
                &format!("{name}: mean and {:.0}% band", 100.0 * field.probability),
            );
        }
        canvas.frame(&panel, Some(titles[0]), Some(titles[1]));
        Ok(canvas.finish())
    }

    /// Maps of a field's mean and sd, before and after the data, at any `points` of a plane. `titles` are
    /// those of the two coordinates and of the field.
    pub fn field_on_plane(
        field: &FieldSummary,
        points: &[[f64; 2]],
        titles: [&str; 3],
    ) -> Result<Self, Error> {
        all_finite("points", points.as_flattened())?;
        let rows = [
            ("mean", [&field.prior.mean, &field.posterior.mean]),
            ("sd", [&field.prior.sd, &field.posterior.sd]),
        ];
        for values in rows.iter().flat_map(|row| row.1) {
            same_length("the list of points", values.len().max(1), points.len())?;
        }
        let [x, y] = [0, 1].map(|axis| Axis::covering(points.iter().map(|point| point[axis]), 4));
        let (mut canvas, width) = (Canvas::new((800.0, 660.0)), SIDE / CELLS as f64);
        for (row, (quantity, maps)) in rows.into_iter().enumerate() {
            let (top, scale) = (
                36.0 + row as f64 * (SIDE + 60.0),
                Axis::covering(maps.into_iter().flatten().copied(), 5),
            );
            for (column, (values, name)) in maps.into_iter().zip(["prior", "posterior"]).enumerate()
            {
                let panel = Panel {
                    corner: (96.0 + column as f64 * (SIDE + 24.0), top),
                    size: (SIDE, SIDE),
                    x: &x,
                    y: &y,
                };
                for (corner, point) in cells(&panel, points) {
                    let step =
                        ((scale.share(values[point]) * SHADES as f64) as usize).min(SHADES - 1);
                    // A little overlap hides the seams between cells.
                    canvas.area(rectangle(corner, (width + 0.4, width + 0.4)), &shade(step), 1.0);
                }
                canvas.text(
                    (panel.corner.0 + 0.5 * SIDE, top - 8.0),
                    &format!("{name} {quantity}"),
                    "middle",
                    SIDE,
                    false,
                );
                canvas.frame(
                    &panel,
                    (row == 1).then_some(titles[0]),
                    (column == 0).then_some(titles[1]),
                );
            }
            let blank = Axis { ticks: Vec::new(), ..x.clone() };
            let (key, height) = (
                Panel { corner: (750.0, top), size: (16.0, SIDE), x: &blank, y: &scale },
                SIDE / SHADES as f64,
            );
            for step in 0..SHADES {
                canvas.area(
                    rectangle(
                        (key.corner.0, top + SIDE - (step + 1) as f64 * height),
                        (16.0, height),
                    ),
                    &shade(step),
                    1.0,
                );
            }
            canvas.frame(&key, None, Some(titles[2]));
        }
        Ok(canvas.finish())
    }
}
