//! The edge of some stations or focal points on the map, in a form small enough for a store's attributes.

use serde::{Deserialize, Serialize};

use super::{Dimensions, Line, Position};

/// A corner at which the hull turns by less than this sine is left out.
const LEAST_TURN: f64 = 1e-6;

/// The corners of the convex hull, anticlockwise, or the two ends of a line. With none, there is no edge.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<[f64; 2]>", into = "Vec<[f64; 2]>")]
pub(crate) struct Border(Vec<Side>);

#[derive(Clone, Copy, Debug)]
struct Side {
    corner: [f64; 2],
    /// Of unit length.
    inwards: [f64; 2],
}

impl Border {
    pub fn around(positions: &[Position], dimensions: Dimensions) -> Self {
        let mut places: Vec<_> = positions.iter().map(|&[x, y, _]| [x, y]).collect();
        if dimensions == Dimensions::Two {
            let line = Line::through(positions);
            let along = |&[x, y]: &[f64; 2]| line.along([x, y, 0.0]);
            places.sort_by(|a, b| along(a).total_cmp(&along(b)));
            return vec![places[0], places[places.len() - 1]].into();
        }
        places.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        let mut corners = half_of_hull(places.iter());
        corners.extend(half_of_hull(places.iter().rev()));
        corners.into()
    }

    /// How far a place lies inside. It is negative outside.
    pub fn inset(&self, [x, y]: [f64; 2]) -> f64 {
        let inset = |side: &Side| (x - side.corner[0]) * side.inwards[0] + (y - side.corner[1]) * side.inwards[1];
        self.0.iter().map(inset).fold(f64::INFINITY, f64::min)
    }
}

/// Andrew's monotone chain over sorted places, without its last corner.
fn half_of_hull<'a>(places: impl Iterator<Item = &'a [f64; 2]>) -> Vec<[f64; 2]> {
    let mut chain: Vec<[f64; 2]> = Vec::new();
    for &place in places {
        while let [.., before, last] = chain[..] {
            let [first, second] = [direction(before, last), direction(last, place)];
            let turn = first[0] * second[1] - first[1] * second[0];
            let goes_on = first[0] * second[0] + first[1] * second[1] > 0.0;
            if turn > if goes_on { LEAST_TURN } else { 0.0 } {
                break;
            }
            chain.pop();
        }
        chain.push(place);
    }
    chain.pop();
    chain
}

fn direction(from: [f64; 2], to: [f64; 2]) -> [f64; 2] {
    let length = (to[0] - from[0]).hypot(to[1] - from[1]).max(f64::MIN_POSITIVE);
    [(to[0] - from[0]) / length, (to[1] - from[1]) / length]
}

impl From<Vec<[f64; 2]>> for Border {
    fn from(corners: Vec<[f64; 2]>) -> Self {
        let side = |(index, &corner): (usize, &[f64; 2])| {
            let [x, y] = direction(corner, corners[(index + 1) % corners.len()]);
            Side { corner, inwards: if corners.len() == 2 { [x, y] } else { [-y, x] } }
        };
        Self(corners.iter().enumerate().map(side).collect())
    }
}

impl From<Border> for Vec<[f64; 2]> {
    fn from(border: Border) -> Self {
        border.0.into_iter().map(|side| side.corner).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turned_grid_far_from_the_origin_has_four_corners() {
        for degrees in [0.0_f64, 1e-9, 30.0, 90.0] {
            let (sine, cosine) = degrees.to_radians().sin_cos();
            let place = |u: f64, v: f64| [5e5 + u * cosine - v * sine, 6e6 + u * sine + v * cosine];
            let node = |index: u32| place(f64::from(index / 7) * 20.0, f64::from(index % 7) * 25.0);
            let grid: Vec<_> = (0..63).map(node).map(|[x, y]| [x, y, 0.0]).collect();
            let border = Border::around(&grid, Dimensions::Three);
            assert!(border.0.len() <= 6, "{degrees}: {border:?}");
            for (at, inset) in [(place(80.0, 75.0), 75.0), (place(150.0, 60.0), 10.0), (place(80.0, -30.0), -30.0)] {
                assert!((border.inset(at) - inset).abs() < 1e-3, "{degrees}: {}", border.inset(at));
            }
        }
    }
}
