//! The true answer to a problem of up to three inputs, by adaptive Gauss cubature.

use super::Reference;
use crate::Prior;
use crate::numerics::normal::{LN_SQRT_TAU, ln_density};
use crate::numerics::points::{column, descending, dot, nearest, row, squared_distance};
use crate::numerics::weights::{ln_sum_exp, mean_and_sd, normalised, thinned};

/// The half width of the domain in standard normal space.
const REACH: f64 = 8.0;
/// The first grid's cells along an axis, by dimension. They are finer than any feature of the model.
const FIRST_CELLS: [usize; 3] = [2048, 192, 48];
const MAX_DEPTH: usize = 12;
/// A cell on the edge of a failing region is halved until it holds no more than this log share of the evidence.
const EDGE_SHARE: f64 = -11.0;
/// Any other cell may hold this much, so that the border between two modes is drawn finely.
const LARGEST_SHARE: f64 = -9.0;
/// A cell is resolved once its nodes' residuals lie this near their mean, in noise sds.
const RESOLVED: f64 = 0.6;
/// A cell that cannot hold this log share of the evidence is left as it is.
const NEGLIGIBLE: f64 = -16.0;
/// Two points are in different modes if the log density between them dips by this much.
const VALLEY: f64 = 3.0;
const MAX_MODES: usize = 8;

/// A problem with Gaussian noise.
pub(super) struct Integrand<'a> {
    pub prior: &'a dyn Prior,
    pub model: &'a dyn Fn(&[f64]) -> Vec<f64>,
    /// Positive where the model fails, and continuous.
    pub failure: &'a dyn Fn(&[f64]) -> f64,
    pub measured: &'a [f64],
    pub noise: f64,
}

struct Cell {
    centre: Vec<f64>,
    /// The log posterior mass of each node.
    ln_masses: Vec<f64>,
    /// The cell is split if `ln Z` is below this.
    ln_urgency: f64,
}

fn corners(centre: &[f64], offset: f64) -> impl Iterator<Item = Vec<f64>> {
    let signed =
        move |corner: usize, axis: usize| if corner >> axis & 1 == 0 { -offset } else { offset };
    (0..1 << centre.len()).map(move |corner| {
        centre.iter().enumerate().map(|(axis, z)| z + signed(corner, axis)).collect()
    })
}

fn nodes(centre: &[f64], half_width: f64) -> impl Iterator<Item = Vec<f64>> {
    corners(centre, half_width / 3.0_f64.sqrt())
}

impl Integrand<'_> {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let mut values = point.to_vec();
        self.prior.transform(point, &mut values);
        values
    }

    /// The residuals in noise sds, the failure function, and the log posterior density.
    fn at(&self, point: &[f64]) -> (Vec<f64>, f64, f64) {
        let values = self.parameters(point);
        let (mut residuals, failure) = ((self.model)(&values), (self.failure)(&values));
        residuals
            .iter_mut()
            .zip(self.measured)
            .for_each(|(output, measured)| *output = (*output - measured) / self.noise);
        let height = if failure > 0.0 {
            f64::NEG_INFINITY
        } else {
            self.ln_likelihood(dot(&residuals, &residuals)) + ln_density(point)
        };
        (residuals, failure, height)
    }

    fn ln_likelihood(&self, squares: f64) -> f64 {
        -0.5 * squares - self.measured.len() as f64 * (LN_SQRT_TAU + self.noise.ln())
    }

    fn cell(&self, centre: Vec<f64>, half_width: f64) -> Cell {
        let found: Vec<_> = nodes(&centre, half_width).map(|node| self.at(&node)).collect();
        let (count, ln_volume) = (found.len() as f64, centre.len() as f64 * half_width.ln());
        let mean: Vec<f64> = (0..self.measured.len())
            .map(|output| found.iter().map(|node| node.0[output] / count).sum())
            .collect();
        let spread =
            found.iter().map(|node| squared_distance(&node.0, &mean)).fold(0.0, f64::max).sqrt();
        let failure = found.iter().map(|node| node.1 / count).sum::<f64>();
        let slack = 2.0 * found.iter().map(|node| (node.1 - failure).abs()).fold(0.0, f64::max);

        let inmost: Vec<f64> = centre.iter().map(|z| (z.abs() - half_width).max(0.0)).collect();
        let shortest = (dot(&mean, &mean).sqrt() - 2.5 * spread).max(0.0);
        let ln_bound =
            self.ln_likelihood(shortest * shortest) + ln_density(&inmost) + ln_volume + count.ln();
        let heights = found.iter().map(|node| -0.5 * dot(&node.0, &node.0));
        let steep = heights.clone().fold(f64::MIN, f64::max) - heights.fold(f64::MAX, f64::min)
            > 4.0 * RESOLVED;
        let ln_masses: Vec<f64> = found.iter().map(|node| node.2 + ln_volume).collect();
        let ln_urgency = if failure > slack {
            f64::NEG_INFINITY
        } else if spread > RESOLVED || steep {
            ln_bound - NEGLIGIBLE
        } else if failure > -slack {
            ln_bound - EDGE_SHARE
        } else {
            ln_sum_exp(&ln_masses) - LARGEST_SHARE
        };
        Cell { ln_masses, centre, ln_urgency }
    }

    /// The nodes and their log masses.
    fn integrate(&self) -> (Vec<f64>, Vec<f64>) {
        let dimension = self.prior.dimension();
        let side = FIRST_CELLS[dimension - 1];
        let mut half_width = REACH / side as f64;
        let centre = |index: usize| {
            (0..dimension as u32)
                .map(|axis| (2 * (index / side.pow(axis) % side) + 1) as f64 * half_width - REACH)
                .collect()
        };
        let inside = (0..side.pow(dimension as u32))
            .map(centre)
            .filter(|centre: &Vec<f64>| dot(centre, centre) < REACH * REACH);
        let mut cells: Vec<Cell> = inside.map(|centre| self.cell(centre, half_width)).collect();
        let (mut points, mut ln_masses, mut ln_done) = (Vec::new(), Vec::new(), f64::NEG_INFINITY);
        for depth in 0..=MAX_DEPTH {
            let open: Vec<f64> = cells.iter().flat_map(|cell| &cell.ln_masses).copied().collect();
            let ln_evidence = ln_sum_exp(&[ln_done, ln_sum_exp(&open)]);
            let (split, done): (Vec<Cell>, Vec<Cell>) = cells
                .into_iter()
                .partition(|cell| depth < MAX_DEPTH && cell.ln_urgency > ln_evidence);
            for cell in done
                .iter()
                .filter(|cell| cell.ln_masses.iter().any(|&mass| mass > ln_evidence - 30.0))
            {
                points.extend(nodes(&cell.centre, half_width).flatten());
                ln_masses.extend(&cell.ln_masses);
            }
            (ln_done, half_width) = (ln_sum_exp(&ln_masses), 0.5 * half_width);
            cells = split
                .iter()
                .flat_map(|cell| corners(&cell.centre, half_width))
                .map(|centre| self.cell(centre, half_width))
                .collect();
        }
        (points, ln_masses)
    }

    pub(super) fn reference(&self) -> Reference {
        let ((points, ln_masses), dimension) = (self.integrate(), self.prior.dimension());
        let weights = normalised(&ln_masses);
        let values: Vec<f64> =
            points.chunks_exact(dimension).flat_map(|point| self.parameters(point)).collect();
        let (mean, sd): (Vec<f64>, Vec<f64>) = (0..dimension)
            .map(|axis| mean_and_sd(&column(&values, dimension, axis), &weights))
            .unzip();
        let centres: Vec<f64> =
            self.modes(&points, &weights).iter().flat_map(|point| self.parameters(point)).collect();
        let mut masses = vec![0.0; centres.len() / dimension];
        values
            .chunks_exact(dimension)
            .zip(&weights)
            .for_each(|(value, weight)| masses[nearest(value, &centres).0] += weight);
        let overall = Reference::new(Some(ln_sum_exp(&ln_masses)), &mean, &sd);
        masses
            .into_iter()
            .zip(centres.chunks_exact(dimension))
            .fold(overall, |reference, (mass, centre)| reference.with_mode(mass, centre))
    }

    /// From the highest draws down, those that a valley parts from all before. That also cuts a bent
    /// ridge into pieces, which only makes the judge stricter.
    fn modes<'p>(&self, points: &'p [f64], weights: &[f64]) -> Vec<&'p [f64]> {
        let draws: Vec<&[f64]> = thinned(weights, 300, 0.5)
            .into_iter()
            .map(|(index, _)| row(points, self.prior.dimension(), index))
            .collect();
        let heights: Vec<f64> = draws.iter().map(|draw| self.at(draw).2).collect();
        let mut modes: Vec<&[f64]> = Vec::new();
        for index in descending(&heights) {
            let is_parted = |mode: &&[f64]| {
                let between = |step: i32| -> Vec<f64> {
                    mode.iter()
                        .zip(draws[index])
                        .map(|(a, b)| a + (b - a) * f64::from(step) / 16.0)
                        .collect()
                };
                (1..16).any(|step| self.at(&between(step)).2 < heights[index] - VALLEY)
            };
            if modes.len() < MAX_MODES && modes.iter().all(is_parted) {
                modes.push(draws[index]);
            }
        }
        modes
    }
}
