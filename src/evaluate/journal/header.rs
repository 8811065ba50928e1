//! What a journal knows of the problem that it was written for.

use super::record::{escape, read_numbers, seal, unescape, write_numbers};
use crate::evaluate::run::Run;
use crate::likelihood::Likelihood;
use crate::numerics::rounding::agree;
use crate::prior::Prior;

#[derive(Debug, Clone, PartialEq)]
pub(in crate::evaluate) struct Header {
    seed: u64,
    pub tag: String,
    /// The number of the model's outputs, or zero if the likelihood has none. `None` if only a run can tell.
    pub outputs: Option<usize>,
    /// The places of the parameters that the model does not read.
    pub noise: Vec<usize>,
    /// The parameters at two fixed points, which tell one prior from another.
    probes: Vec<f64>,
    pub names: Vec<String>,
}

impl Header {
    pub(in crate::evaluate) fn new(
        prior: &dyn Prior,
        likelihood: &dyn Likelihood,
        seed: u64,
        tag: &str,
    ) -> Self {
        let names = prior.names();
        let mut probes = vec![0.0; 2 * names.len()];
        for (values, sign) in probes.chunks_exact_mut(names.len()).zip([1.0, -1.0]) {
            let point: Vec<f64> =
                (0..prior.dimension()).map(|axis| sign * (1.0 + (axis % 8) as f64 / 8.0)).collect();
            prior.transform(&point, values);
        }
        let (outputs, noise) = likelihood
            .output_view()
            .map_or((Some(0), Vec::new()), |own| (own.output_count(), own.unread()));
        Self { seed, tag: tag.to_owned(), outputs, noise, probes, names }
    }

    /// The oldest format that can hold it, which earlier releases then still read.
    pub(super) fn version(&self) -> u32 {
        if self.outputs.is_some() { 1 } else { 2 }
    }

    pub(super) fn write(&self) -> String {
        let noise: Vec<String> = self.noise.iter().map(usize::to_string).collect();
        let fixed = [
            "problem".to_owned(),
            self.seed.to_string(),
            escape(&self.tag),
            self.outputs.map_or("*".to_owned(), |count| count.to_string()),
            noise.join(" "),
            write_numbers(&self.probes),
        ];
        let fields: Vec<String> =
            fixed.into_iter().chain(self.names.iter().map(|name| escape(name))).collect();
        seal(&fields.iter().map(String::as_str).collect::<Vec<_>>())
    }

    pub(super) fn read(fields: &[&str]) -> Option<Self> {
        let ["problem", seed, tag, outputs, noise, probes, names @ ..] = fields else {
            return None;
        };
        let header = Self {
            seed: seed.parse().ok()?,
            tag: unescape(tag)?,
            outputs: if *outputs == "*" { None } else { Some(outputs.parse().ok()?) },
            noise: noise
                .split_ascii_whitespace()
                .map(|place| place.parse().ok())
                .collect::<Option<_>>()?,
            probes: read_numbers(probes)?,
            names: names.iter().map(|name| unescape(name)).collect::<Option<_>>()?,
        };
        (!names.is_empty() && header.probes.len() == 2 * names.len()).then_some(header)
    }

    pub(super) fn admits(&self, run: &Run) -> bool {
        run.parameters.len() == self.names.len()
            && run
                .output_count()
                .is_none_or(|count| self.outputs.map_or(count > 0, |own| own == count))
    }

    /// How the problem of this stored header and its `runs` differs from the `present` one.
    pub(super) fn mismatch(
        &self,
        runs: &[Run],
        present: &Self,
        likelihood: &dyn Likelihood,
    ) -> Option<String> {
        let count = self.names.len();
        if self.tag != present.tag {
            return Some(format!("its model's tag is {:?}, not {:?}", self.tag, present.tag));
        }
        if count != present.names.len() {
            return Some(format!("it has {count} parameters, not {}", present.names.len()));
        }
        if let Some((old, new)) =
            self.names.iter().zip(&present.names).find(|(old, new)| old != new)
        {
            return Some(format!("it has the parameter {old:?} in the place of {new:?}"));
        }
        let differs = |&place: &usize| {
            let spread = (self.probes[place] - self.probes[count + place]).abs();
            [place, count + place]
                .iter()
                .any(|&probe| !agree(self.probes[probe], present.probes[probe], spread))
        };
        if let Some(place) = (0..count).find(differs) {
            return Some(format!("it has another prior for {:?}", self.names[place]));
        }
        if self.outputs != present.outputs {
            let kind = |outputs| match outputs {
                Some(0) => "only ln L".to_owned(),
                Some(count) => format!("{count} outputs"),
                None => "outputs for an OutputLikelihood".to_owned(),
            };
            return Some(format!(
                "its model gives {}, not {}",
                kind(self.outputs),
                kind(present.outputs)
            ));
        }
        let is_rescored = |run: &Run| {
            let pair = run.result.as_ref().ok().zip(likelihood.output_view());
            pair.is_some_and(|((value, outputs), observations)| {
                !agree(*value, observations.score(outputs, &run.parameters), 1.0)
            })
        };
        if runs.iter().any(is_rescored) {
            return Some("it has other measurements or noise".to_owned());
        }
        (self.seed != present.seed)
            .then(|| format!("its seed is {}, not {}", self.seed, present.seed))
    }
}
