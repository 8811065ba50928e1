//! What the examples that reproduce a paper share: runs over seeds, and tables of figures.

use std::path::PathBuf;

use bayesbus::Error;
use bayesbus::benchmarks::{Problem, Verdict};
use bayesbus::prelude::*;
use clap::Parser;
use rayon::prelude::*;

/// The cells of the Jensen-Shannon divergence, each with equal true mass.
const CELLS: usize = 20;

/// Prints a paper's figures beside ours, as means over seeds, and the truth.
#[derive(Parser)]
pub struct Study {
    /// The number of seeds, from 0 up; the documented figures use 20
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..))]
    seeds: u32,
    /// The folder of the data files, for the problems that have any
    #[arg(long)]
    pub data: Option<PathBuf>,
}

/// One row of a paper's table.
#[derive(Clone, Copy)]
#[allow(dead_code, reason = "each example prints only its own paper's figures")]
pub enum Figure {
    Calls,
    Batches,
    /// The evidence over this factor, by which the paper's likelihood differs.
    Evidence(f64),
    EvidenceBound,
    Mean(usize),
    Sd(usize),
    /// In the two-storey frame's mode left of `x1 = 1` (true) or right of it.
    ModeMean(bool, usize),
    ModeSd(bool, usize),
    /// Averaged over the marginals (Rossat et al., 2022, Eq. 5.7).
    JensenShannon,
}

/// Marks a figure that the paper does not give for this problem.
pub const UNPUBLISHED: f64 = f64::NAN;

impl Figure {
    fn label(self, names: &[String]) -> String {
        let side = |left| if left { "left" } else { "right" };
        match self {
            Self::Calls => "calls".into(),
            Self::Batches => "batches".into(),
            Self::Evidence(_) => "evidence".into(),
            Self::EvidenceBound => "bound on its variation".into(),
            Self::Mean(place) => format!("mean of {}", names[place]),
            Self::Sd(place) => format!("sd of {}", names[place]),
            Self::ModeMean(left, place) => format!("mean of {}, {} mode", names[place], side(left)),
            Self::ModeSd(left, place) => format!("sd of {}, {} mode", names[place], side(left)),
            Self::JensenShannon => "Jensen-Shannon divergence".into(),
        }
    }

    fn of(self, posterior: &Posterior, truth: &Posterior) -> f64 {
        match self {
            Self::Calls => posterior.calls() as f64,
            Self::Batches => posterior.batches() as f64,
            Self::Evidence(factor) => posterior.ln_evidence().exp() / factor,
            Self::EvidenceBound => posterior.evidence_variation_bound().unwrap_or(f64::NAN),
            Self::Mean(place) => posterior.mean()[place],
            Self::Sd(place) => posterior.sd()[place],
            Self::ModeMean(left, place) => mode_moments(posterior, left, place).0,
            Self::ModeSd(left, place) => mode_moments(posterior, left, place).1,
            Self::JensenShannon => jensen_shannon(posterior, truth),
        }
    }

    /// From the problem's reference, or else from a long run on the true model.
    fn truth(self, problem: &Problem, sampled: &Posterior) -> f64 {
        let reference = problem.reference();
        match self {
            Self::Calls | Self::Batches | Self::EvidenceBound => f64::NAN,
            Self::Evidence(factor) => {
                reference.ln_evidence.map_or(f64::NAN, |ln_evidence| ln_evidence.exp() / factor)
            }
            Self::Mean(place) => reference.mean[place],
            Self::Sd(place) => reference.sd[place],
            _ => self.of(sampled, sampled),
        }
    }

    fn needs_true_samples(self) -> bool {
        matches!(self, Self::ModeMean(..) | Self::ModeSd(..) | Self::JensenShannon)
    }
}

fn mode_moments(posterior: &Posterior, left: bool, place: usize) -> (f64, f64) {
    let members =
        || posterior.samples().zip(posterior.weights()).filter(|(x, _)| (x[0] < 1.0) == left);
    let moment = |power| members().map(|(x, weight)| weight * x[place].powi(power)).sum::<f64>();
    let mean = moment(1) / moment(0);
    (mean, (moment(2) / moment(0) - mean * mean).sqrt())
}

fn jensen_shannon(posterior: &Posterior, truth: &Posterior) -> f64 {
    let marginal = |(place, name): (usize, &String)| {
        let edge =
            |cell: usize| truth.quantile(name, cell as f64 / CELLS as f64).unwrap_or(f64::NAN);
        let edges: Vec<f64> = (1..CELLS).map(edge).collect();
        let cell_term = |cell: usize| {
            let masses = [posterior, truth].map(|of| {
                of.probability(|x| edges.partition_point(|&edge| edge < x[place]) == cell)
            });
            masses
                .iter()
                .filter(|&&mass| mass > 0.0)
                .map(|mass| 0.5 * mass * (2.0 * mass / (masses[0] + masses[1])).ln())
                .sum::<f64>()
        };
        (0..CELLS).map(cell_term).sum::<f64>()
    };
    truth.names().iter().enumerate().map(marginal).sum::<f64>() / truth.names().len() as f64
}

fn cell(value: f64) -> String {
    match value.abs() {
        size if size.is_nan() => "-".into(),
        size if size == 0.0 || (10.0..1e5).contains(&size) => format!("{value:.1}"),
        size if (1e-2..10.0).contains(&size) => format!("{value:.4}"),
        _ => format!("{value:.3e}"),
    }
}

impl Study {
    /// Prints one table. `configure` may set a budget or a batch size.
    pub fn table(
        &self,
        title: &str,
        name: &str,
        method: impl Method,
        configure: fn(Update<'_>) -> Update<'_>,
        published: &[(Figure, f64)],
    ) -> Result<(), Error> {
        let load = || Problem::load(name, self.data.as_deref());
        let problem = load()?;
        let run = |seed: u32| {
            let counted = load()?;
            let posterior = configure(counted.update().seed(seed.into())).run(&method)?;
            assert_eq!(
                posterior.calls(),
                counted.calls(),
                "the method's count differs from the model's own"
            );
            Ok(posterior)
        };
        let runs: Vec<Posterior> =
            (0..self.seeds).into_par_iter().map(run).collect::<Result<_, Error>>()?;
        let long_run = || {
            problem.update().seed(u64::MAX).run(
                ImportanceSampling::default()
                    .samples_per_level(20_000)
                    .effective_sample_size(100_000),
            )
        };
        let sampled =
            published.iter().any(|row| row.0.needs_true_samples()).then(long_run).transpose()?;
        let sampled = sampled.as_ref().unwrap_or(&runs[0]);

        println!("{title}: {name}\n{:<32}{:>12}{:>12}{:>12}", "", "published", "ours", "truth");
        for &(figure, published) in published {
            let ours = runs.iter().map(|posterior| figure.of(posterior, sampled)).sum::<f64>()
                / runs.len() as f64;
            let [published, ours, truth] =
                [published, ours, figure.truth(&problem, sampled)].map(cell);
            println!("  {:<30}{published:>12}{ours:>12}{truth:>12}", figure.label(runs[0].names()));
        }
        let verdicts: Vec<_> =
            runs.iter().map(|posterior| problem.reference().judge(posterior)).collect();
        let [converged, right, wrong] = [
            verdicts.iter().filter(|verdict| verdict.converged).count(),
            verdicts.iter().filter(|verdict| verdict.is_right()).count(),
            verdicts.iter().filter(|verdict| verdict.is_confidently_wrong()).count(),
        ];
        let average =
            |of: fn(&Verdict) -> f64| verdicts.iter().map(of).sum::<f64>() / verdicts.len() as f64;
        println!(
            "  of {} seeds: {converged} converged, {right} right, {wrong} confidently wrong",
            runs.len()
        );
        println!(
            "  mean errors: ln Z {:.3}, worst mean {:.3} sd, worst sd {:.1}%\n",
            average(|v| v.ln_evidence_difference.abs()),
            average(|v| v.mean_error),
            average(|v| 100.0 * v.sd_error)
        );
        Ok(())
    }
}

/// Leaves an update's settings at their defaults.
pub fn defaults(update: Update<'_>) -> Update<'_> {
    update
}
