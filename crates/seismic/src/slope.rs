//! The tilt of a datum.

use nalgebra::{Matrix2, Vector2};

use crate::geometry::{Position, middle};

/// A direction in which the points spread less than this share of their length is across their line, and has no slope.
const NARROWEST: f64 = 0.01;

/// The plane that fits some points, as the depth that it gains for each metre along x and along y.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slope(Vector2<f64>);

impl Slope {
    pub fn of(points: &[Position]) -> Self {
        let centre = middle(points);
        let mut moments = Matrix2::<f64>::zeros();
        let mut rises = Vector2::<f64>::zeros();
        for point in points {
            let offset = Vector2::new(point[0] - centre[0], point[1] - centre[1]);
            moments += offset * offset.transpose();
            rises += offset * (point[2] - centre[2]);
        }
        Self(moments.pseudo_inverse(NARROWEST.powi(2) * moments.trace()).unwrap_or_default() * rises)
    }

    /// The flux of a ray that goes up from one position to another, through a unit of the plane's area on the map,
    /// times the ray's length. On a level datum that is the height between them.
    pub fn rise(self, from: Position, to: Position) -> f64 {
        from[2] - to[2] + self.0.dot(&Vector2::new(to[0] - from[0], to[1] - from[1]))
    }
}
