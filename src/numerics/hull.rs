//! Convex hulls, without building them.

use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// Whether `point` is a convex combination of `corners`: one small linear program in any dimension.
pub(crate) fn contains(corners: &[f64], point: &[f64]) -> bool {
    let mut program = Problem::new(OptimizationDirection::Minimize);
    let shares: Vec<_> =
        corners.chunks_exact(point.len()).map(|_| program.add_var(0.0, (0.0, 1.0))).collect();
    program.add_constraint(shares.iter().map(|&share| (share, 1.0)), ComparisonOp::Eq, 1.0);
    for (axis, &coordinate) in point.iter().enumerate() {
        let along = corners.iter().skip(axis).step_by(point.len()).copied();
        program.add_constraint(shares.iter().copied().zip(along), ComparisonOp::Eq, coordinate);
    }
    program.solve().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_triangle_holds_less_than_its_bounding_box() {
        let triangle = [0.0, 0.0, 2.0, 0.0, 0.0, 2.0];
        assert!(contains(&triangle, &[0.9, 0.9]));
        assert!(!contains(&triangle, &[1.1, 1.1]) && !contains(&triangle, &[-0.1, 0.5]));
    }
}
