//! Figures as SVG. Needs the feature `plot`.

mod axis;
mod bands;
mod canvas;
mod corner;
mod field;
mod fit;
mod learning;
mod limit_state;

use std::path::Path;

use crate::error::Error;
use crate::files::write_whole;

/// A finished figure. Its colours are Okabe and Ito's, which suit colour-blind readers.
///
/// ```
/// use bayesbus::plot::Figure;
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
/// let likelihood = Observations::new(|x: &[f64]| x[0], vec![1.0], Noise::gaussian(0.5)?)?;
/// let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
/// assert!(Figure::corner(&posterior, &prior)?.svg().starts_with("<svg"));
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Figure(String);

impl Figure {
    /// The figure's text.
    pub fn svg(&self) -> &str {
        &self.0
    }

    /// Writes it to a file, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        write_whole(path.as_ref(), |file| file.write_all(self.0.as_bytes()))
    }
}
