//! A Jacobian from a server's `Gradient`, which is the product of a sensitivity with it.

use serde_json::json;

use super::UmBridge;
use super::reply::number;
use crate::likelihood::{Derivatives, ModelError};

impl Derivatives for UmBridge {
    fn calls(&self, outputs: usize) -> usize {
        outputs * self.input_sizes.len()
    }

    fn jacobian(&self, parameters: &[f64], _: usize) -> Result<Vec<f64>, ModelError> {
        let (input, mut rows) = (self.input(parameters)?, Vec::new());
        let outputs = self
            .output_sizes
            .iter()
            .enumerate()
            .flat_map(|(vector, &size)| (0..size).map(move |entry| (vector, size, entry)));
        for (vector, size, entry) in outputs {
            let sensitivity: Vec<f64> = (0..size).map(|own| f64::from(own == entry)).collect();
            let (mut row, mut sent) = (vec![0.0; parameters.len()], 0..);
            for (by, &length) in self.input_sizes.iter().enumerate() {
                let request = json!({"name": self.name, "outWrt": vector, "inWrt": by, "input": input, "sens": sensitivity, "config": self.config});
                let reply = self.client.request("Gradient", Some(&request))?;
                let slopes = reply["output"]
                    .as_array()
                    .and_then(|own| own.iter().map(number).collect::<Option<Vec<f64>>>());
                let slopes = slopes.filter(|own| own.len() == length).ok_or_else(|| {
                    ModelError::Fatal(format!(
                        "the reply holds no gradient of {length} entries: {}",
                        self.client.quoted(&reply.to_string())
                    ))
                })?;
                for (slope, index) in slopes.into_iter().zip(&mut sent) {
                    row[self.places.as_ref().map_or(index, |places| places[index])] += slope;
                }
            }
            rows.extend(row);
        }
        Ok(rows)
    }
}
