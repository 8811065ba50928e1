//! The posterior as a table.

use std::fmt;

use super::{Phases, Posterior};
use crate::prior::Kind;

/// The likeliest values of a choice or a whole number that are listed.
const MAX_LISTED: usize = 12;
/// Of a longer field, only about so many evenly spread points are listed.
const MAX_POINTS: usize = 20;
const HEADER: [&str; 6] = ["parameter", "mean", "sd", "2.5%", "median", "97.5%"];

impl fmt::Display for Posterior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = vec![HEADER.map(str::to_owned).to_vec()];
        if !self.prior_intervals.is_empty() {
            rows[0].extend(["prior 2.5%", "prior 97.5%"].map(str::to_owned));
        }
        let (field, mut places) =
            (|place: &usize| self.names[*place].rsplit_once('[').map(|own| own.0), Vec::new());
        for points in Vec::from_iter(0..self.names.len())
            .chunk_by(|a, b| field(a).is_some() && field(a) == field(b))
        {
            places.extend(points.iter().copied().step_by(points.len().div_ceil(MAX_POINTS)));
        }
        for (place, name) in places.iter().map(|&place| (place, &self.names[place])) {
            // Alternatives have no order, and so no moments.
            if matches!(self.kind(place), Kind::Choice(_)) {
                continue;
            }
            let (mean, sd) = self.moments(place);
            let [low, median, high] = self.quantiles(place, [0.025, 0.5, 0.975]);
            let number = |value| format_number(value, mean, sd);
            let spread = if sd > 0.0 { number(sd) } else { "0".to_owned() };
            let mut row = vec![
                printable(name),
                number(mean),
                spread,
                number(low),
                number(median),
                number(high),
            ];
            if let Some(&(low, high)) = self.prior_intervals.get(place) {
                let digits = |end: f64| {
                    format_number(end, low.abs().max(high.abs()), (high - low).min(f64::MAX))
                };
                row.extend([low, high].map(digits));
            }
            rows.push(row);
        }
        write_table(f, &rows)?;
        if places.len() < self.names.len() {
            write!(
                f,
                "\nand {} more points: see Posterior::field",
                self.names.len() - places.len()
            )?;
        }
        self.write_probabilities(f)?;
        self.write_modes(f)?;
        writeln!(f, "\n\nln evidence  {:.3} ± {:.3}", self.ln_evidence, self.ln_evidence_error)?;
        writeln!(
            f,
            "samples      {} ({:.0} effective)",
            self.weights.len(),
            self.effective_sample_size
        )?;
        if let Some(bound) = self.evidence_variation_bound {
            writeln!(
                f,
                "quadrature   varies by at most {bound:.3} of the evidence, after {} batches",
                self.batches
            )?;
        }
        self.route.iter().try_for_each(|route| writeln!(f, "route        {route}"))?;
        self.accuracy.iter().try_for_each(|accuracy| writeln!(f, "accuracy     {accuracy}"))?;
        self.coverage.iter().try_for_each(|coverage| writeln!(f, "coverage     {coverage}"))?;
        self.correction
            .iter()
            .try_for_each(|correction| writeln!(f, "correction   {correction}"))?;
        let each: Vec<String> = self.sources.iter().map(|own| own.calls.to_string()).collect();
        let shares =
            if each.is_empty() { String::new() } else { format!(" ({})", each.join(" + ")) };
        writeln!(f, "model calls  {}{shares}", self.calls)?;
        if let Some(Phases { design, learning, verification }) = self.phases {
            writeln!(
                f,
                "of those     {design} for the design, {learning} for learning, {verification} for verification"
            )?;
        }
        if self.derivative_calls > 0 {
            writeln!(f, "derivatives  {}", self.derivative_calls)?;
        }
        write!(f, "status       {}", self.status)?;
        self.warnings.iter().try_for_each(|warning| write!(f, "\nwarning      {warning}"))?;
        self.findings.iter().try_for_each(|finding| write!(f, "\nfinding      {finding}"))
    }
}

impl Posterior {
    fn write_probabilities(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (place, name) in self.names.iter().enumerate() {
            let Some(mut masses) = self.masses(place) else { continue };
            let mut rows = vec![vec![printable(name), "probability".to_owned()]];
            let rest = (masses.len() > MAX_LISTED).then(|| {
                masses.sort_by(|a, b| b.1.total_cmp(&a.1));
                masses.drain(MAX_LISTED..).map(|own| own.1).sum::<f64>()
            });
            rows.extend(masses.iter().map(|&(value, mass)| {
                vec![format!("  {}", format_number(value, value, 0.0)), format!("{mass:.3}")]
            }));
            rows.extend(rest.map(|mass| vec!["  others".to_owned(), format!("{mass:.3}")]));
            write!(f, "\n\n")?;
            write_table(f, &rows)?;
        }
        Ok(())
    }

    /// With several modes, the overall mean may lie where the posterior has no mass.
    fn write_modes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let modes = self.modes();
        if modes.len() < 2 {
            return Ok(());
        }
        let mut rows = vec![["mode (mass)", "mean", "sd"].map(str::to_owned).to_vec()];
        for (number, mode) in (1..).zip(&modes) {
            rows.push(vec![format!("{number} ({:.3})", mode.mass)]);
            for ((name, &mean), &sd) in self.names.iter().zip(&mode.mean).zip(&mode.sd) {
                rows.push(vec![
                    format!("  {}", printable(name)),
                    format_number(mean, mean, sd),
                    format_number(sd, mean, sd),
                ]);
            }
        }
        write!(f, "\n\n")?;
        write_table(f, &rows)
    }
}

/// The first column to the left and the others to the right, with no line end after the last row.
pub(crate) fn write_table(f: &mut fmt::Formatter<'_>, rows: &[Vec<String>]) -> fmt::Result {
    let width = |column: usize| {
        rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cell = |(column, (cell, width)): (usize, (&String, &usize))| {
            // Padded by hand, since a format width above 65,535 panics.
            let padding = " ".repeat(width - cell.chars().count());
            if column == 0 { format!("{cell}{padding}") } else { format!("  {padding}{cell}") }
        };
        row.iter().zip(&widths).enumerate().map(cell).collect::<String>().trim_end().to_owned()
    };
    f.write_str(&rows.iter().map(line).collect::<Vec<_>>().join("\n"))
}

/// A name's control characters must not act on the terminal or break the table.
pub(crate) fn printable(name: &str) -> String {
    name.chars()
        .map(|c| if c.is_control() { c.escape_default().collect() } else { c.to_string() })
        .collect()
}

/// Shows three digits of the sd, in the notation that suits the parameter's size.
fn format_number(value: f64, mean: f64, sd: f64) -> String {
    let size = mean.abs().max(sd);
    let plain = size == 0.0 || (1e-2..1e5).contains(&size);
    if sd == 0.0 {
        return if plain { format!("{value}") } else { format!("{value:e}") };
    }
    // An sd of 0.9996 rounds to 1.00.
    let last_digit = (sd / 0.9995).log10().floor() - 2.0;
    if plain {
        format!("{value:.*}", (-last_digit).clamp(0.0, 16.0) as usize)
    } else {
        format!("{value:.*e}", (value.abs().log10().floor() - last_digit).clamp(0.0, 16.0) as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_follow_the_sd_at_any_scale() {
        assert_eq!(format_number(1.117_91, 1.117_91, 0.663), "1.118");
        assert_eq!(format_number(451.5412, 451.5412, 0.0468), "451.5412");
        assert_eq!(format_number(2.080_04e11, 2.08e11, 4.47e9), "2.0800e11");
        assert_eq!(format_number(4.472e-11, 1.08e-9, 4.472e-11), "4.47e-11");
        assert_eq!(format_number(12.0, 12.0, 0.0), "12");
    }
}
