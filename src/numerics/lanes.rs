//! Blocks of points laid out for vector instructions, one point in each lane.

pub(crate) const LANES: usize = 32;
pub(crate) type Lanes = [f64; LANES];

/// Whether products and sums are fused. Inside [`vectorised`] it is a constant, and costs no branch.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Arithmetic {
    Plain,
    Fused,
}

impl Arithmetic {
    /// `a * b + c`. On a processor that cannot fuse, `f64::mul_add` would be a slow library call.
    #[inline(always)]
    pub(crate) fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        match self {
            Self::Plain => a * b + c,
            Self::Fused => a.mul_add(b, c),
        }
    }
}

/// Runs `work`, compiled for the widest vectors that this processor has.
///
/// The `FnOnce` bound matters: any other closure is called through a shim that is not inlined, and
/// so is compiled without them.
#[inline(always)]
pub(crate) fn vectorised(work: impl FnOnce(Arithmetic)) {
    match pulp::Arch::new() {
        pulp::Arch::Scalar => work(Arithmetic::Plain),
        vectors => vectors.dispatch(
            #[inline(always)]
            || work(Arithmetic::Fused),
        ),
    }
}

/// Up to [`LANES`] points, axis by axis. Spare lanes are zero.
pub(crate) fn transposed(points: &[f64], dimension: usize) -> Vec<Lanes> {
    let mut axes = vec![[0.0; LANES]; dimension];
    for (lane, point) in points.chunks_exact(dimension).enumerate() {
        axes.iter_mut().zip(point).for_each(|(axis, &x)| axis[lane] = x);
    }
    axes
}
