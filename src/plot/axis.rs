//! An axis's range, and ticks whose labels are short at any size.

/// Larger values are drawn here, so that no difference overflows.
const LARGEST: f64 = 1e300;

#[derive(Debug, Clone)]
pub(super) struct Axis {
    pub low: f64,
    pub high: f64,
    /// Each tick's value and label.
    pub ticks: Vec<(f64, String)>,
    /// What turns a label into a value, such as `× 1e11`. It may be empty.
    pub unit: String,
}

impl Axis {
    /// An axis a little wider than the finite `values`, with at most `most_ticks`.
    pub(super) fn covering(values: impl IntoIterator<Item = f64>, most_ticks: usize) -> Self {
        let finite = values
            .into_iter()
            .filter(|value| value.is_finite())
            .map(|value| value.clamp(-LARGEST, LARGEST));
        let (low, high) = finite
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let size = low.abs().max(high.abs());
        let margin = if high - low > (1e-13 * size).max(1e-290) {
            0.05 * (high - low)
        } else if size > 1e-280 {
            0.1 * size
        } else {
            1.0
        };
        let (low, high) = (low - margin, high + margin);

        let decade = ((high - low) / (most_ticks + 1) as f64).log10().floor() as i32;
        let steps = [(1.0, 0), (2.0, 0), (5.0, 0), (1.0, 1), (2.0, 1)]
            .map(|(factor, shift)| (factor * 10.0_f64.powi(decade + shift), decade + shift));
        let count = |step: f64| (high / step).floor() - (low / step).ceil() + 1.0;
        let (step, last_digit) = steps
            .into_iter()
            .find(|&(step, _)| count(step) <= most_ticks as f64)
            .unwrap_or(steps[4]);
        let values: Vec<f64> = (0..count(step) as usize)
            .map(|index| ((low / step).ceil() + index as f64) * step)
            .collect();

        // Digits that all ticks share go into an offset, and a power of ten into a factor.
        let first_digit = |value: f64| value.max(step).log10().floor() as i32;
        let digits = (first_digit(size) - last_digit).max(0) as usize;
        let written =
            |value: f64| format!("{:+e}", format!("{value:.digits$e}").parse().unwrap_or(value));
        let roundest = values.iter().copied().min_by_key(|&value| written(value).len());
        let offset = roundest.filter(|_| digits > 4).unwrap_or(0.0);
        let top = first_digit(if offset == 0.0 { size } else { high - low });
        let power = if (-2..=3).contains(&top) && last_digit >= -4 { 0 } else { top };
        let label = |value: f64| {
            format!(
                "{:.*}",
                (power - last_digit).max(0) as usize,
                (value - offset) / 10.0_f64.powi(power) + 0.0
            )
            .replace('-', "\u{2212}")
        };
        let factor = if power == 0 { String::new() } else { format!("× 1e{power} ") };
        let shift = if offset == 0.0 { String::new() } else { written(offset) };
        Self {
            low,
            high,
            ticks: values.iter().map(|&value| (value, label(value))).collect(),
            unit: (factor + &shift).trim().to_owned(),
        }
    }

    /// From zero at the low end to one at the high end. A value beyond is drawn in to the end.
    pub(super) fn share(&self, value: f64) -> f64 {
        ((value.clamp(self.low, self.high) - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub(super) fn holds(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_are_short_distinct_and_true_at_any_scale() {
        for (centre, width) in [
            (2e11, 3e10),
            (1e-9, 2e-10),
            (451.54, 0.1),
            (2e11, 7.0),
            (0.0, 1e-30),
            (-5.0, 40.0),
            (7.0, 0.0),
            (0.0, 0.0),
            (1e-200, 1e-205),
        ] {
            let Axis { ticks, unit, .. } = Axis::covering([centre - width, centre + width], 4);
            assert!(
                !ticks.is_empty()
                    && ticks.len() <= 4
                    && ticks.windows(2).all(|pair| pair[0].1 != pair[1].1),
                "{ticks:?}"
            );
            let term = |prefixes: &[char]| {
                unit.split(' ')
                    .find(|word| word.starts_with(prefixes))
                    .map(|word| word.parse::<f64>().unwrap())
            };
            for (value, label) in ticks {
                let read = label.replace('\u{2212}', "-").parse::<f64>().unwrap()
                    * term(&['1']).unwrap_or(1.0)
                    + term(&['+', '-']).unwrap_or(0.0);
                assert!(
                    label.chars().count() <= 7
                        && (read - value).abs() <= 1e-4 * width + 1e-12 * value.abs(),
                    "{label} {unit} for {value}"
                );
            }
        }
    }
}
