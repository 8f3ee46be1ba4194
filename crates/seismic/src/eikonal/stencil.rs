//! The eikonal equation at one node, as a quadratic in tau.

/// The one-sided derivative of T = r·tau along an axis, away from a fixed neighbour: `slope · (tau − onset)`.
#[derive(Clone, Copy)]
pub(super) struct Derivative {
    slope: f64,
    onset: f64,
}

impl Derivative {
    /// That of an axis along which no wave arrives.
    pub const NONE: Self = Self { slope: 0.0, onset: f64::INFINITY };

    /// ∂T = tau·∂r + r·∂tau, with `cosine` = ∂r and `cells` = r / h. With the next node behind the `near` one,
    /// h·∂tau = (3 tau − 4 near + far) / 2; without it, tau − near.
    pub fn new(cosine: f64, cells: f64, near: f64, far: Option<f64>) -> Self {
        let (own, known) = far.map_or((1.0, near), |far| (1.5, 2.0 * near - 0.5 * far));
        let slope = cosine + cells * own;
        if slope > 0.0 && known > 0.0 { Self { slope, onset: cells * known / slope } } else { Self::NONE }
    }
}

/// The tau at which Σ max(∂T, 0)² = `slowness_squared` (Godunov's upwind scheme); infinite with no derivative.
pub(super) fn solve(mut derivatives: [Derivative; 3], slowness_squared: f64) -> f64 {
    derivatives.sort_unstable_by(|a, b| a.onset.total_cmp(&b.onset));
    // In u = tau − first, a·u² − 2b·u + c = 0 has no large terms that cancel.
    let first = derivatives[0].onset;
    let (mut a, mut b, mut c, mut tau) = (0.0, 0.0, -slowness_squared, f64::INFINITY);
    for Derivative { slope, onset } in derivatives {
        if tau <= onset {
            break;
        }
        let (weight, lag) = (slope * slope, onset - first);
        (a, b, c) = (a + weight, b + weight * lag, c + weight * lag * lag);
        tau = first + (b + (b * b - a * c).max(0.0).sqrt()) / a;
    }
    tau
}
