//! A level grid of focal points, as `grid` writes it.

use std::str::FromStr;

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_ops::MAX_TRACES;

use super::Position;

/// `X0:X1:DX,Y0:Y1:DY,Z`, or `X0:X1:DX,Z` under a 2D line. Ends are included, and a single number is a range too.
/// Z may be a range of depths.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    x: Vec<f64>,
    y: Option<Vec<f64>>,
    z: Vec<f64>,
}

impl Grid {
    /// Whether it gives y.
    pub fn has_y(&self) -> bool {
        self.y.is_some()
    }

    /// The points, with y running fastest and z slowest; y is zero if the grid gives none.
    pub fn points(&self) -> Vec<Position> {
        let y = self.y.as_deref().unwrap_or(&[0.0]);
        self.z.iter().flat_map(|&z| self.x.iter().flat_map(move |&x| y.iter().map(move |&y| [x, y, z]))).collect()
    }
}

impl FromStr for Grid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let grid = match text.split(',').collect::<Vec<_>>()[..] {
            [x, z] => Self { x: range(x)?, y: None, z: range(z)? },
            [x, y, z] => Self { x: range(x)?, y: Some(range(y)?), z: range(z)? },
            _ => return Err(bad_input!("a grid is X0:X1:DX,Y0:Y1:DY,Z, or X0:X1:DX,Z in 2D")),
        };
        let count = (grid.x.len() * grid.y.as_ref().map_or(1, Vec::len)).saturating_mul(grid.z.len());
        ensure!(count <= MAX_TRACES, "the grid has {count} points; the limit is {MAX_TRACES}");
        Ok(grid)
    }
}

fn number(text: &str) -> Result<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| bad_input!("{text:?} is not a number"))
}

fn range(text: &str) -> Result<Vec<f64>> {
    match text.split(':').map(number).collect::<Result<Vec<_>>>()?[..] {
        [only] => Ok(vec![only]),
        [first, last, _] if first == last => Ok(vec![first]),
        [first, last, step] => {
            // An end that rounding puts a hair short of a step still counts.
            let steps = ((last - first) / step + 1e-6).floor();
            ensure!(steps >= 0.0 && step != 0.0, "steps of {step} never lead from {first} to {last}");
            ensure!(steps < MAX_TRACES as f64, "the range {text} has more than {MAX_TRACES} points");
            Ok((0..=steps as usize).map(|index| first + index as f64 * step).collect())
        }
        _ => Err(bad_input!("{text:?} is not a range FIRST:LAST:STEP")),
    }
}
