//! The layers of a small one-dimensional network.
//!
//! Convolution, pooling, dense and transposed layers differ only in which input reaches which output
//! through which weight. So each is a list of such links, and one forward and one backward pass serve all.

use crate::numerics::random::Stream;

/// The samples that pass through a network together.
pub(super) const BATCH: usize = 16;
/// One unit's value in each sample of a batch.
pub(super) type Unit = [f64; BATCH];

/// A signal of some channels, stored one channel after another.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    pub channels: usize,
    pub length: usize,
}

impl Shape {
    pub(super) fn units(self) -> usize {
        self.channels * self.length
    }
}

#[derive(Debug, Clone, Copy)]
struct Link {
    output: u32,
    input: u32,
    weight: u32,
}

#[derive(Debug, Clone)]
pub(super) struct Layer {
    links: Vec<Link>,
    pub output: Shape,
    /// The weights, and then a bias per output channel.
    pub parameters: Vec<f64>,
    pub trainable: bool,
    squashes: bool,
}

impl Layer {
    /// Random weights that keep the signal's variance (LeCun et al., 1998).
    fn new(links: impl Iterator<Item = [usize; 3]>, output: Shape, stream: &mut Stream) -> Self {
        let links: Vec<Link> = links
            .map(|[output, input, weight]| Link {
                output: output as u32,
                input: input as u32,
                weight: weight as u32,
            })
            .collect();
        let weights = links.iter().map(|link| link.weight as usize + 1).max().unwrap_or(0);
        let sd = (output.units() as f64 / links.len() as f64).sqrt();
        let parameters = (0..weights + output.channels)
            .map(|index| if index < weights { sd * stream.normal() } else { 0.0 })
            .collect();
        Self { links, output, parameters, trainable: true, squashes: false }
    }

    /// The links of a filter of this width between a `coarse` signal and a `fine` one, `stride` times as long.
    fn filter(
        coarse: Shape,
        fine: Shape,
        width: usize,
        stride: usize,
    ) -> impl Iterator<Item = [usize; 3]> {
        let taps = fine.channels * width;
        (0..coarse.units()).flat_map(move |unit| {
            let (channel, place) = (unit / coarse.length, unit % coarse.length);
            (0..taps).filter_map(move |tap| {
                let reached = (place * stride + tap % width)
                    .checked_sub((width - stride) / 2)
                    .filter(|&reached| reached < fine.length)?;
                Some([unit, tap / width * fine.length + reached, channel * taps + tap])
            })
        })
    }

    /// A convolution of odd width, padded with zeros to keep the length.
    pub(super) fn convolution(
        input: Shape,
        channels: usize,
        width: usize,
        stream: &mut Stream,
    ) -> Self {
        let output = Shape { channels, ..input };
        Self::new(Self::filter(output, input, width, 1), output, stream)
    }

    /// The transpose of a convolution of width four and stride two, which doubles the length up to `length`.
    pub(super) fn transposed(
        input: Shape,
        channels: usize,
        length: usize,
        stream: &mut Stream,
    ) -> Self {
        let output = Shape { channels, length };
        Self::new(
            Self::filter(input, output, 4, 2).map(|[coarse, fine, weight]| [fine, coarse, weight]),
            output,
            stream,
        )
    }

    /// Halves the length by averaging neighbours.
    pub(super) fn pooling(input: Shape, stream: &mut Stream) -> Self {
        let output = Shape { length: input.length.div_ceil(2), ..input };
        let links = (0..input.units())
            .map(|unit| [unit / input.length * output.length + unit % input.length / 2, unit, 0]);
        let mut layer = Self { trainable: false, ..Self::new(links, output, stream) };
        layer.parameters[0] = 0.5;
        layer
    }

    pub(super) fn dense(input: Shape, output: Shape, stream: &mut Stream) -> Self {
        let inputs = input.units();
        Self::new(
            (0..output.units() * inputs).map(|weight| [weight / inputs, weight % inputs, weight]),
            output,
            stream,
        )
    }

    /// Adds the activation `x / √(1 + x²)`, which is shaped like `tanh` and much cheaper.
    pub(super) fn squashed(self) -> Self {
        Self { squashes: true, ..self }
    }

    fn bias_of(&self, unit: usize) -> usize {
        self.parameters.len() - self.output.channels + unit / self.output.length
    }

    pub(super) fn forward(&self, input: &[Unit]) -> Vec<Unit> {
        let mut output: Vec<Unit> = (0..self.output.units())
            .map(|unit| [self.parameters[self.bias_of(unit)]; BATCH])
            .collect();
        for link in &self.links {
            let weight = self.parameters[link.weight as usize];
            output[link.output as usize]
                .iter_mut()
                .zip(input[link.input as usize])
                .for_each(|(sum, x)| *sum += weight * x);
        }
        if self.squashes {
            output.as_flattened_mut().iter_mut().for_each(|x| *x /= (1.0 + *x * *x).sqrt());
        }
        output
    }

    /// From the loss's slopes by the outputs, gives those by the inputs and by the parameters.
    pub(super) fn backward(
        &self,
        input: &[Unit],
        output: &[Unit],
        mut slopes: Vec<Unit>,
    ) -> (Vec<Unit>, Vec<f64>) {
        if self.squashes {
            for (slope, y) in slopes.as_flattened_mut().iter_mut().zip(output.as_flattened()) {
                let rest = (1.0 - y * y).max(0.0);
                *slope *= rest * rest.sqrt();
            }
        }
        let (mut by_input, mut by_parameter) =
            (vec![[0.0; BATCH]; input.len()], vec![[0.0; BATCH]; self.parameters.len()]);
        for (unit, slope) in slopes.iter().enumerate() {
            by_parameter[self.bias_of(unit)]
                .iter_mut()
                .zip(slope)
                .for_each(|(sum, slope)| *sum += slope);
        }
        for link in &self.links {
            let (slope, x, weight) = (
                slopes[link.output as usize],
                input[link.input as usize],
                self.parameters[link.weight as usize],
            );
            by_input[link.input as usize]
                .iter_mut()
                .zip(slope)
                .for_each(|(sum, slope)| *sum += weight * slope);
            by_parameter[link.weight as usize]
                .iter_mut()
                .zip(slope)
                .zip(x)
                .for_each(|((sum, slope), x)| *sum += slope * x);
        }
        (by_input, by_parameter.iter().map(|lanes| lanes.iter().sum()).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;

    fn apply(mut layer: Layer, parameters: &[f64], signal: &[f64]) -> Vec<f64> {
        layer.parameters.copy_from_slice(parameters);
        layer
            .forward(&signal.iter().map(|&x| [x; BATCH]).collect::<Vec<_>>())
            .iter()
            .map(|unit| unit[0])
            .collect()
    }

    #[test]
    fn layers_match_sums_worked_by_hand() {
        let stream = &mut Streams::new(0).stream();
        let (three, signal) = (Shape { channels: 1, length: 3 }, [1.0, 2.0, 3.0]);
        assert_eq!(
            apply(Layer::convolution(three, 1, 3, stream), &[1.0, 10.0, 100.0, 0.5], &signal),
            [210.5, 321.5, 32.5]
        );
        assert_eq!(apply(Layer::pooling(three, stream), &[0.5, 0.0], &signal), [1.5, 1.5]);
        let doubled = apply(
            Layer::transposed(three, 1, 6, stream),
            &[1.0, 10.0, 100.0, 1000.0, 0.0],
            &signal,
        );
        assert_eq!(doubled, [10.0, 102.0, 1020.0, 203.0, 2030.0, 300.0]);
        let one = Shape { channels: 1, length: 1 };
        assert_eq!(
            apply(Layer::dense(three, one, stream), &[1.0, 10.0, 100.0, 0.5], &signal),
            [321.5]
        );
    }
}
