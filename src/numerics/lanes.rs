//! Blocks of points laid out for vector instructions, one point in each lane.

pub(crate) const LANES: usize = 32;
pub(crate) type Lanes = [f64; LANES];

/// Runs `work`, compiled for the widest vectors that this processor has.
///
/// The `FnOnce` bound matters: any other closure is called through a shim that is not inlined, and
/// so is compiled without them.
#[inline(always)]
pub(crate) fn vectorised(work: impl FnOnce()) {
    pulp::Arch::new().dispatch(work);
}

/// Up to [`LANES`] points, axis by axis. Spare lanes are zero.
pub(crate) fn transposed(points: &[f64], dimension: usize) -> Vec<Lanes> {
    let mut axes = vec![[0.0; LANES]; dimension];
    for (lane, point) in points.chunks_exact(dimension).enumerate() {
        axes.iter_mut().zip(point).for_each(|(axis, &x)| axis[lane] = x);
    }
    axes
}
