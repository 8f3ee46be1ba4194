//! A velocity model as its file states it, whatever the format.

use ndarray::{Array3, ArrayD, Axis, Ix3};
use redatum_store::labels::{Steps, tidy};

/// Where the nodes lie along one axis, in metres, as far as the file says.
#[derive(Clone, Copy, Default)]
pub(super) struct Nodes {
    pub first: Option<f64>,
    pub spacing: Option<f64>,
}

/// What is known of the units of a model's values.
pub(super) enum Units {
    /// They should be m/s.
    Unknown,
    /// As an attribute names them.
    Named(String),
    /// The file's lengths are in feet.
    Feet,
}

pub(super) struct StatedModel {
    /// `[x, y, z]`, with one node along y if it is a section.
    pub values: Array3<f32>,
    pub is_section: bool,
    /// Along x, y and z. For a rotated grid, the first node's x and y are those on the map.
    pub nodes: [Nodes; 3],
    /// Radians from the map's x axis towards its y axis, if the grid's own x axis runs another way.
    pub rotation: Option<f64>,
    pub units: Units,
    /// Whether the file tells which axis is depth.
    pub knows_depth: bool,
}

impl StatedModel {
    /// A model of `[x, z]` or `[x, y, z]` of which nothing more is known.
    pub fn new(values: ArrayD<f32>) -> Self {
        let is_section = values.ndim() == 2;
        let values = if is_section { values.insert_axis(Axis(1)) } else { values };
        let values = values.into_dimensionality::<Ix3>().expect("two or three axes");
        Self {
            values,
            is_section,
            nodes: Default::default(),
            rotation: None,
            units: Units::Unknown,
            knows_depth: false,
        }
    }

    /// Places the nodes along an axis, and reverses the axis if they fall.
    pub fn set_steps(&mut self, axis: usize, Steps { mut first, step }: Steps) {
        if step < 0.0 {
            first += step * (self.values.len_of(Axis(axis)) - 1) as f64;
            self.values.invert_axis(Axis(axis));
        }
        // To the micrometre, so that a sum's rounding does not show in messages.
        let first = (first * 1e6).round() / 1e6 + 0.0;
        self.nodes[axis] = Nodes { first: Some(first), spacing: Some(tidy(step.abs())) };
    }
}
