//! Velocities on a regular grid, and where a position lies in it.

use std::array::from_fn;

use ndarray::Array3;
use redatum_error::{Result, bad_input, ensure, ensure_positive};

use super::march::March;
use crate::geometry::{Position, SAME_PLACE, show};

/// Nodes are numbered in 32 bits.
const MAX_NODES: usize = 1 << 30;
/// Nothing is this slow in m/s, or this fast in km/s.
const SLOWEST: f32 = 20.0;
const AXES: [&str; 3] = ["x", "y", "z"];

/// The indices of a node along x, y and z.
pub(super) type Node = [usize; 3];

/// Velocities at the nodes of a regular 2D or 3D grid.
#[derive(Clone, Debug)]
pub struct VelocityModel {
    pub(super) velocities: Array3<f32>,
    pub(super) shape: [usize; 3],
    pub(super) spacing: [f64; 3],
    pub(super) fastest: f64,
    origin: [f64; 3],
    rotation: Option<Rotation>,
}

/// How a grid that does not follow the map's axes lies on the map.
#[derive(Clone, Copy, Debug)]
struct Rotation {
    /// The x and y of the first node.
    corner: [f64; 2],
    /// Radians from the map's x axis towards its y axis, to the grid's own x axis.
    angle: f64,
}

impl VelocityModel {
    /// `velocities[x, y, z]` in m/s at the nodes `origin + index × spacing`. A 2D model has one node along y: then y
    /// of the origin, of the spacing and of every position is ignored.
    ///
    /// # Errors
    /// If there are fewer than 2 nodes along x or z, or more than 2^30 in all; if the origin is not finite; if a
    /// spacing or a velocity is not finite and above zero; or if the velocities look like km/s.
    pub fn new(velocities: Array3<f32>, mut origin: [f64; 3], mut spacing: [f64; 3]) -> Result<Self> {
        let shape @ [nx, ny, nz] = velocities.dim().into();
        let found = format!("the velocity model has {nx} × {ny} × {nz} nodes");
        ensure!(nx >= 2 && ny >= 1 && nz >= 2, "{found}; it needs at least 2 along x and z, and 1 along y");
        ensure!(velocities.len() <= MAX_NODES, "{found}; at most {MAX_NODES} are allowed. Crop it or coarsen it");
        if ny == 1 {
            (origin[1], spacing[1]) = (0.0, 1.0);
        }
        ensure!(origin.iter().all(|o| o.is_finite()), "the velocity model's origin {} is not finite", show(origin));
        for (name, step) in AXES.into_iter().zip(spacing) {
            ensure_positive(&format!("the velocity model's spacing along {name}"), step)?;
        }
        let is_sound = |velocity: &f32| velocity.is_finite() && *velocity > 0.0;
        // A search with indices is several times slower, so it only names the culprit.
        if !velocities.fold(true, |all, velocity| all & is_sound(velocity))
            && let Some((node, value)) = velocities.indexed_iter().find(|(_, velocity)| !is_sound(velocity))
        {
            return Err(bad_input!(
                "the velocity at node {node:?}, counting (x, y, z) from 0, is {value}; it must be a finite number \
                 above zero. Zeros and NaN stand for air only at the top of a column"
            ));
        }
        let fastest = velocities.fold(0.0, |fastest, v| v.max(fastest));
        let likeness = if fastest < 1.0 { "a slowness in s/m or s/km, or like km/s" } else { "km/s" };
        ensure!(
            fastest >= SLOWEST,
            "the largest velocity is {fastest}, which looks like {likeness}. Give velocities in m/s"
        );
        let velocities =
            if velocities.is_standard_layout() { velocities } else { velocities.as_standard_layout().into_owned() };
        Ok(Self { velocities, shape, spacing, fastest: fastest.into(), origin, rotation: None })
    }

    /// The same grid with its first node at `corner` on the map, and its x axis turned by `angle` radians towards the
    /// map's y axis. Positions beside a 2D model are projected onto it.
    #[must_use]
    pub fn rotated(self, corner: [f64; 2], angle: f64) -> Self {
        Self { rotation: Some(Rotation { corner, angle }), ..self }
    }

    /// Whether it has a place of its own on the map, from [`Self::rotated`].
    pub fn is_rotated(&self) -> bool {
        self.rotation.is_some()
    }

    /// What the nodes cover, in words.
    pub fn extent(&self) -> String {
        let size = self.place(self.shape.map(|count| count - 1));
        let range = |a: usize| format!("{} from {} to {} m", AXES[a], self.origin[a], self.origin[a] + size[a]);
        let ranges: Vec<_> = (0..3).filter(|&axis| self.shape[axis] > 1).map(range).collect();
        match self.rotation.filter(|rotation| rotation.angle != 0.0) {
            Some(Rotation { corner: [x, y], angle }) => {
                format!("{}, turned by {:.1}° from x towards y about ({x}, {y})", ranges.join(", "), angle.to_degrees())
            }
            None => ranges.join(", "),
        }
    }

    /// Whether there is only one node along y.
    pub fn is_2d(&self) -> bool {
        self.shape[1] == 1
    }

    /// Refuses a position more than half a cell beyond the outermost nodes.
    ///
    /// # Errors
    /// Naming `what`, the position and the model's extent.
    pub fn ensure_inside(&self, position: Position, what: &str) -> Result<()> {
        let offset = self.offset(position);
        let local = self.local(position);
        if (0..3).all(|axis| self.shape[axis] == 1 || (offset[axis] - local[axis]).abs() <= SAME_PLACE) {
            return Ok(());
        }
        let doubt = if self.spacing[2] < 0.5 { ": they look like km, and must be in metres" } else { "" };
        Err(bad_input!(
            "{what} at {} is outside the velocity model, which covers {}. Check the model's origin and spacing{doubt}",
            show(position),
            self.extent()
        ))
    }

    /// The velocity in m/s: trilinear between nodes, and that of the nearest edge beyond them.
    pub fn velocity_at(&self, position: Position) -> f64 {
        self.local_velocity(self.local(position))
    }

    /// The first-arrival time in seconds from `point` to each station, computed on the calling thread. A position
    /// that [`Self::ensure_inside`] refuses is moved to the nearest that it accepts.
    pub fn traveltimes(&self, point: Position, stations: &[Position]) -> Vec<f64> {
        let mut march = March::new(self, self.local(point));
        stations.iter().map(|&station| march.traveltime(self.local(station))).collect()
    }

    /// The most memory that one call of [`Self::traveltimes`] takes, besides its result.
    pub fn working_bytes(&self) -> u64 {
        self.velocities.len() as u64 * March::BYTES_PER_NODE
    }

    /// A model with other nodes, for use with local positions only.
    pub(super) fn with_nodes(&self, velocities: Array3<f32>, spacing: [f64; 3]) -> Self {
        Self { shape: velocities.dim().into(), velocities, spacing, ..*self }
    }

    /// The velocities by the numbers of their nodes.
    pub(super) fn values(&self) -> &[f32] {
        self.velocities.as_slice().expect("standard order")
    }

    /// The least distance between two nodes.
    pub(super) fn finest_spacing(&self) -> f64 {
        (0..3).filter(|&axis| self.shape[axis] > 1).map(|axis| self.spacing[axis]).fold(f64::INFINITY, f64::min)
    }

    /// Metres from the first node, along the grid's own axes.
    fn offset(&self, position: Position) -> Position {
        let Some(Rotation { corner, angle }) = self.rotation else {
            return from_fn(|axis| position[axis] - self.origin[axis]);
        };
        let (sine, cosine) = angle.sin_cos();
        let [east, north] = [position[0] - corner[0], position[1] - corner[1]];
        [east * cosine + north * sine, north * cosine - east * sine, position[2] - self.origin[2]]
    }

    /// Metres from the origin, at most half a cell beyond the nodes. Unlike `clamp`, `max` and `min` drop a NaN.
    pub(super) fn local(&self, position: Position) -> Position {
        let offset = self.offset(position);
        from_fn(|axis| match (self.shape[axis], self.spacing[axis]) {
            (1, _) => 0.0,
            (count, step) => offset[axis].max(-0.5 * step).min((count as f64 - 0.5) * step),
        })
    }

    /// The local position of a node.
    pub(super) fn place(&self, node: Node) -> Position {
        from_fn(|axis| node[axis] as f64 * self.spacing[axis])
    }

    pub(super) fn local_velocity(&self, local: Position) -> f64 {
        let size = self.place(self.shape.map(|count| count - 1));
        let corners = self.corners(from_fn(|axis| local[axis].clamp(0.0, size[axis])));
        corners.into_iter().map(|(node, weight)| weight * f64::from(self.velocities[node])).sum()
    }

    /// The corners of the cell nearest to a local position, lowest first, with trilinear weights that extrapolate
    /// beyond it. In 2D each comes twice, once with no weight.
    pub(super) fn corners(&self, local: Position) -> [(Node, f64); 8] {
        from_fn(|corner| {
            let mut weight = 1.0;
            let node = from_fn(|axis| {
                let (cells, upper) = (local[axis] / self.spacing[axis], corner >> axis & 1);
                let lower = (cells as usize).min(self.shape[axis].saturating_sub(2));
                let fraction = cells - lower as f64;
                weight *= if upper == 1 { fraction } else { 1.0 - fraction };
                (lower + upper).min(self.shape[axis] - 1)
            });
            (node, weight)
        })
    }
}
