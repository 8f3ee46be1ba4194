//! The horizontal slowness of a plane wave.

use std::fmt;
use std::ops::Neg;
use std::str::FromStr;

use redatum_error::{Error, Result, bad_input};
use serde::{Deserialize, Serialize};

/// Seconds a metre, written as `P` or `PX:PY`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct Slowness {
    /// Along x, or along a 2D line.
    pub x: f64,
    /// Along y.
    pub y: f64,
}

impl Slowness {
    /// Its length, which is the sine of the wave's angle over the velocity.
    pub fn size(self) -> f64 {
        self.x.hypot(self.y)
    }

    /// p·x
    pub(super) fn delay_at(self, [x, y]: [f64; 2]) -> f64 {
        self.x * x + self.y * y
    }
}

/// Each slowness once, in the order of its first mention.
pub(super) fn distinct(slownesses: impl IntoIterator<Item = Slowness>) -> Vec<Slowness> {
    let mut kept = Vec::new();
    for slowness in slownesses {
        if !kept.contains(&slowness) {
            kept.push(slowness);
        }
    }
    kept
}

impl Neg for Slowness {
    type Output = Self;

    fn neg(self) -> Self {
        Self { x: -self.x, y: -self.y }
    }
}

impl From<[f64; 2]> for Slowness {
    fn from([x, y]: [f64; 2]) -> Self {
        // Adding zero turns −0 into 0.
        Self { x: x + 0.0, y: y + 0.0 }
    }
}

impl From<Slowness> for [f64; 2] {
    fn from(Slowness { x, y }: Slowness) -> Self {
        [x, y]
    }
}

impl FromStr for Slowness {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |part: &str| part.trim().parse().ok().filter(|value: &f64| value.is_finite());
        match text.split(':').map(number).collect::<Vec<_>>()[..] {
            [Some(x)] => Ok([x, 0.0].into()),
            [Some(x), Some(y)] => Ok([x, y].into()),
            _ => {
                Err(bad_input!("a slowness is P or PX:PY in s/m, and no range; list them with commas, as in 0,0.0001"))
            }
        }
    }
}

impl fmt::Display for Slowness {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Single precision leaves out the digits that arithmetic has added.
        let [x, y] = [self.x, self.y].map(|value| value as f32);
        if y == 0.0 { write!(formatter, "{x}") } else { write!(formatter, "{x}:{y}") }
    }
}
