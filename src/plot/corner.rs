//! Each parameter's posterior, and each pair's.

use super::Figure;
use super::axis::Axis;
use super::canvas::{Canvas, GREY, INK, PALETTE, Panel};
use crate::error::{Error, count_within};
use crate::numerics::points::{column, gather, max, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{quantiles, thinned};
use crate::posterior::Posterior;
use crate::prior::{self, Kind, Prior};
use crate::sampler::MAX_COORDINATES;

const MAX_PARAMETERS: usize = 16;
const SIDE: f64 = 140.0;
const GAP: f64 = 22.0;
const MARGINS: (f64, f64) = (96.0, 62.0);
const LEGEND_WIDTH: f64 = 200.0;
const BINS: usize = 32;
const MAX_TICKS: usize = 4;
const DOTS: usize = 700;
const PRIOR_DRAWS: usize = 40_000;

/// One parameter's axis, and its values in the posterior's samples and the prior's draws.
struct Column {
    name: String,
    axis: Axis,
    bins: usize,
    posterior: Vec<f64>,
    prior: Vec<f64>,
}

impl Figure {
    /// Histograms of the parameters over their priors, and a scatter of each pair, coloured by mode.
    ///
    /// It shows the first 16 parameters that are not constant.
    pub fn corner(posterior: &Posterior, prior: &dyn Prior) -> Result<Self, Error> {
        let varying = posterior
            .names()
            .iter()
            .zip(posterior.sd())
            .enumerate()
            .filter(|&(place, (_, sd))| sd > 0.0 || *posterior.kind(place) != Kind::Continuous)
            .map(|(_, (name, _))| name.as_str());
        let mut names: Vec<&str> = varying.take(MAX_PARAMETERS).collect();
        if names.is_empty() {
            names.push(&posterior.names()[0]);
        }
        Self::corner_of(posterior, prior, &names)
    }

    /// The [`corner`](Self::corner) plot of 1 to 16 named parameters.
    pub fn corner_of(
        posterior: &Posterior,
        prior: &dyn Prior,
        names: &[impl AsRef<str>],
    ) -> Result<Self, Error> {
        count_within("the number of parameters in a corner plot", names.len(), 1..=MAX_PARAMETERS)?;
        let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
        let columns = columns(posterior, prior, &names)?;
        let (modes, weights) = (posterior.mode_members(), posterior.weights());

        let extent = columns.len() as f64 * (SIDE + GAP);
        let legend = (MARGINS.0 + SIDE + 2.0 * GAP).max(MARGINS.0 + extent - LEGEND_WIDTH);
        let mut canvas = Canvas::new((legend + LEGEND_WIDTH, extent + MARGINS.1));
        for (down, own) in columns.iter().enumerate() {
            for (across, other) in columns[..=down].iter().enumerate() {
                let corner =
                    (MARGINS.0 + across as f64 * (SIDE + GAP), GAP + down as f64 * (SIDE + GAP));
                let panel = Panel { corner, size: (SIDE, SIDE), x: &other.axis, y: &own.axis };
                if across == down {
                    draw_histogram(&mut canvas, &panel, own, weights, &modes);
                } else {
                    draw_scatter(&mut canvas, &panel, (other, own), weights, &modes);
                }
                canvas.frame(
                    &panel,
                    (down + 1 == columns.len()).then_some(&other.name),
                    (across == 0 && down > 0).then_some(&own.name),
                );
            }
        }
        canvas.key((legend, GAP + 12.0), GREY, 0.6, "prior (dots and dashes)");
        for (index, (members, colour)) in modes.iter().zip(PALETTE).enumerate() {
            let meaning = match index {
                _ if modes.len() == 1 => "posterior".to_owned(),
                5 if modes.len() > PALETTE.len() => format!("modes 6 to {}", modes.len()),
                _ => format!(
                    "mode {}, mass {:.2}",
                    index + 1,
                    gather(weights, 1, members).iter().sum::<f64>()
                ),
            };
            canvas.key((legend, GAP + 30.0 + 18.0 * index as f64), colour, 0.8, &meaning);
        }
        Ok(canvas.finish())
    }
}

fn columns(posterior: &Posterior, prior: &dyn Prior, names: &[&str]) -> Result<Vec<Column>, Error> {
    prior::validate(prior)?;
    let known = prior.names();
    let places: Vec<usize> =
        names.iter().map(|name| prior::position(&known, name)).collect::<Result<_, _>>()?;
    let count = PRIOR_DRAWS.min(MAX_COORDINATES / known.len().max(prior.dimension())).max(1);
    let draws = prior::parameters(
        prior,
        known.len(),
        &Streams::new(0).normal_points(count, prior.dimension()),
    );
    let draws: Vec<f64> =
        (0..count).flat_map(|draw| gather(row(&draws, known.len(), draw), 1, &places)).collect();
    let describe = |(index, name): (usize, &&str)| {
        let place = prior::position(posterior.names(), name)?;
        let (kind, unwrapped) = (posterior.kind(place), posterior.unwrapping(place));
        // Alternatives stand side by side, in the prior's order.
        let position = |value: f64| match kind {
            Kind::Choice(own) => {
                own.iter().position(|&own| own == value).map_or(-1.0, |at| at as f64)
            }
            _ => unwrapped(value),
        };
        let values: Vec<f64> = posterior.samples_of(name)?.into_iter().map(position).collect();
        let (axis, bins) = axis_of(kind, quantiles(&values, posterior.weights(), [0.001, 0.999]));
        let prior = column(&draws, names.len(), index).into_iter().map(position).collect();
        Ok(Column { name: (*name).to_owned(), axis, bins, posterior: values, prior })
    };
    names.iter().enumerate().map(describe).collect()
}

/// An axis over a range of positions, and its number of bins. Each bin of a discrete parameter holds as many values.
fn axis_of(kind: &Kind, range: [f64; 2]) -> (Axis, usize) {
    let [low, high] = match kind {
        Kind::WholeNumber => [range[0] - 1.0, range[1] + 1.0],
        Kind::Choice(own) => [0.0, own.len().max(1) as f64 - 1.0],
        _ => return (Axis::covering(range, 3), BINS),
    };
    let (count, axis) = (high - low + 1.0, Axis::covering([low, high], 3));
    let width = (count / BINS as f64).ceil();
    let bins = (count / width).ceil();
    let mut axis = Axis { low: low - 0.5, high: low - 0.5 + bins * width, ..axis };
    if let Kind::Choice(own) = kind {
        let ticks = own.iter().enumerate().step_by(own.len().div_ceil(MAX_TICKS).max(1));
        (axis.ticks, axis.unit) =
            (ticks.map(|(at, value)| (at as f64, value.to_string())).collect(), String::new());
    }
    (axis, bins as usize)
}

fn colour(mode: usize) -> &'static str {
    PALETTE[mode.min(PALETTE.len() - 1)]
}

fn histogram(
    Column { axis, bins, .. }: &Column,
    values: impl Iterator<Item = (f64, f64)>,
) -> Vec<f64> {
    let mut heights = vec![0.0; *bins];
    for (value, weight) in values.filter(|&(value, _)| axis.holds(value)) {
        heights[((axis.share(value) * *bins as f64) as usize).min(bins - 1)] += weight;
    }
    heights
}

/// The modes are stacked. The prior is on the same scale, so that it lies flat under a narrow posterior.
fn draw_histogram(
    canvas: &mut Canvas,
    panel: &Panel<'_>,
    own: &Column,
    weights: &[f64],
    modes: &[Vec<usize>],
) {
    let prior =
        histogram(own, own.prior.iter().map(|&value| (value, 1.0 / own.prior.len() as f64)));
    let tallest = 1.08
        * max(&histogram(own, own.posterior.iter().copied().zip(weights.iter().copied())))
            .max(max(&prior));
    let at = |bin: f64, height: f64| {
        (
            panel.corner.0 + SIDE * bin / own.bins as f64,
            panel.corner.1 + SIDE * (1.0 - height / tallest),
        )
    };
    let steps = |heights: &[f64]| {
        (0..own.bins)
            .flat_map(|bin| [at(bin as f64, heights[bin]), at(bin as f64 + 1.0, heights[bin])])
            .collect::<Vec<_>>()
    };
    let mut floor = vec![0.0; own.bins];
    for (index, members) in modes.iter().enumerate() {
        let heights =
            histogram(own, members.iter().map(|&sample| (own.posterior[sample], weights[sample])));
        let top: Vec<f64> =
            floor.iter().zip(heights).map(|(floor, height)| floor + height).collect();
        canvas.area(
            steps(&top).into_iter().chain(steps(&floor).into_iter().rev()),
            colour(index),
            0.8,
        );
        floor = top;
    }
    canvas.line((0..own.bins).map(|bin| at(bin as f64 + 0.5, prior[bin])), INK, true);
}

fn draw_scatter(
    canvas: &mut Canvas,
    panel: &Panel<'_>,
    (x, y): (&Column, &Column),
    weights: &[f64],
    modes: &[Vec<usize>],
) {
    let shown = |point: (f64, f64)| {
        (x.axis.holds(point.0) && y.axis.holds(point.1)).then(|| panel.place(point))
    };
    canvas.dots(
        x.prior.iter().copied().zip(y.prior.iter().copied()).take(DOTS).filter_map(shown),
        GREY,
        2.0,
        0.4,
    );
    for (index, members) in modes.iter().enumerate() {
        let own = gather(weights, 1, members);
        let mass: f64 = own.iter().sum();
        let drawn = thinned(&own, (mass * DOTS as f64).ceil() as usize, 0.5)
            .into_iter()
            .map(|(place, _)| members[place]);
        canvas.dots(
            drawn.filter_map(|sample| shown((x.posterior[sample], y.posterior[sample]))),
            colour(index),
            2.4,
            0.6,
        );
    }
    // Numbers tell the modes apart without their colours.
    for (index, members) in modes.iter().enumerate().filter(|_| modes.len() > 1) {
        let middle = |own: &Column| {
            quantiles(&gather(&own.posterior, 1, members), &gather(weights, 1, members), [0.5])[0]
        };
        let (left, top) = panel.place((middle(x), middle(y)));
        canvas.dots([(left, top)], INK, 4.0, 1.0);
        canvas.text(
            (left + 6.0, (top - 6.0).max(panel.corner.1 + 11.0)),
            &(index + 1).to_string(),
            "middle",
            f64::MAX,
            false,
        );
    }
}
