//! Random numbers that depend on the seed alone, never on the threads.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal, StudentT};
use rayon::prelude::*;

/// The points that share a stream.
const CHUNK: usize = 128;

/// Hands out independent ChaCha streams of one seed, in a fixed order.
#[derive(Debug)]
pub(crate) struct Streams {
    key: [u8; 32],
    next: u64,
}

/// One stream of random numbers.
#[derive(Debug)]
pub(crate) struct Stream(ChaCha8Rng);

impl Streams {
    pub(crate) fn new(seed: u64) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        Self { key, next: 0 }
    }

    pub(crate) fn stream(&mut self) -> Stream {
        self.next += 1;
        self.numbered(self.next - 1)
    }

    fn numbered(&self, number: u64) -> Stream {
        let mut generator = ChaCha8Rng::from_seed(self.key);
        generator.set_stream(number);
        Stream(generator)
    }

    /// Draws `count` points in parallel. `draw` receives each point's index.
    pub(crate) fn points(
        &mut self,
        count: usize,
        dimension: usize,
        draw: impl Fn(&mut Stream, usize, &mut [f64]) + Sync,
    ) -> Vec<f64> {
        let mut points = vec![0.0; count * dimension];
        points.par_chunks_mut(CHUNK * dimension).enumerate().for_each(|(chunk, points)| {
            let mut stream = self.numbered(self.next + chunk as u64);
            for (offset, point) in points.chunks_exact_mut(dimension).enumerate() {
                draw(&mut stream, chunk * CHUNK + offset, point);
            }
        });
        self.next += count.div_ceil(CHUNK) as u64;
        points
    }

    pub(crate) fn normal_points(&mut self, count: usize, dimension: usize) -> Vec<f64> {
        self.points(count, dimension, |stream, _, point| point.fill_with(|| stream.normal()))
    }
}

impl Stream {
    pub(crate) fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub(crate) fn student_t(&mut self, degrees_of_freedom: f64) -> f64 {
        StudentT::new(degrees_of_freedom).map_or(0.0, |distribution| self.0.sample(distribution))
    }

    /// Uniform on `[0, 1)`.
    pub(crate) fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// `-ln p` for a uniform `p`.
    pub(crate) fn exponential(&mut self) -> f64 {
        self.0.sample(Exp1)
    }

    pub(crate) fn bits(&mut self) -> u32 {
        self.0.random()
    }

    pub(crate) fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }
}
