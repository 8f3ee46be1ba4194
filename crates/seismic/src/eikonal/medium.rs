//! A velocity model under a survey, and its rays from a point to the stations.
//!
//! A wavefront on a coarse grid finds each ray's path. Its time is the model's own slowness summed along that path,
//! which by Fermat's principle hardly depends on the path's errors.

use std::collections::HashMap;
use std::fmt;

use redatum_error::{Result, ensure};

use super::cell::Cells;
use super::field::{Field, Vector, unit};
use super::tube::{Tubes, half_width};
use super::{Ground, Ray, VelocityModel};
use crate::Survey;
use crate::geometry::{Dimensions, Line, Position, distance, show};

/// The memory of a field's node, besides its march: the velocity, tau, and tau with its gradient.
const FIELD_BYTES_PER_NODE: u64 = 24;
/// With this many columns in a cell of the marching grid, the nearest stands for any place between them.
const DENSE_COLUMNS: f64 = 4.0;

/// A velocity model that has been placed under a survey.
pub struct Medium {
    model: VelocityModel,
    /// The line along which a 2D model's x runs, unless the model has its own place on the map.
    line: Option<Line>,
    /// With none, times are marched on the model's own nodes, and amplitudes are those of straight rays.
    tracing: Option<Tracing>,
}

struct Tracing {
    /// The grid that wavefronts march on.
    coarse: VelocityModel,
    /// Set if the model has air.
    ground: Option<Ground>,
    /// How far above the ground a station may stand.
    clearance: f64,
    dimensions: Dimensions,
}

impl Medium {
    /// Prepares the rays for a survey's band. `ground` lies under the blanks that the model had, and a top layer with
    /// the speed of sound is air too. Also returns a warning if such a layer is taken as soil.
    pub fn new(mut model: VelocityModel, mut ground: Ground, survey: &Survey) -> (Self, Option<String>) {
        let line = line_of(&model, survey);
        let stations: Vec<_> = survey.receivers.iter().map(|&at| model.local(place(line.as_ref(), at))).collect();
        let mut warning = None;
        match ground.under_sound(&model) {
            Some(lower) if lower.is_buried(&model, &stations) => {
                warning = Some(
                    "its top layer has the speed of sound in air, but the stations stand on top of it, so it is taken \
                     as soil. If it is air, check the stations' depths and the model's origin; z points down"
                        .into(),
                );
            }
            Some(lower) => {
                lower.fill(&mut model.velocities);
                ground = lower;
            }
            None => {}
        }
        let mut coarse = model.coarsened(model.cell_for(survey));
        let ground = ground.has_air().then_some(ground);
        if let Some(ground) = &ground {
            ground.slow_the_air(&model, &mut coarse);
        }
        let clearance = (model.wavelength(survey) / 2.0).max(2.0 * model.spacing[2]);
        let tracing = Some(Tracing { coarse, ground, clearance, dimensions: survey.dimensions });
        (Self { model, line, tracing }, warning)
    }

    /// With the amplitudes of straight rays, and times from every node of the model, as the first release had them.
    pub fn with_straight_rays(model: VelocityModel, survey: &Survey) -> Self {
        Self { line: line_of(&model, survey), model, tracing: None }
    }

    /// Refuses a position outside the model, or high above its ground.
    ///
    /// # Errors
    /// Naming `what`, and the position.
    pub fn ensure_inside(&self, position: Position, what: &str) -> Result<()> {
        self.model.ensure_inside(place(self.line.as_ref(), position), what)?;
        let Some(Tracing { ground: Some(ground), clearance, .. }) = &self.tracing else { return Ok(()) };
        let local = self.local(position);
        let height = ground.depth(&self.model, local) - local[2];
        ensure!(
            height <= *clearance,
            "{what} at {} is in the air, {height:.1} m above the ground of the velocity model; up to {clearance:.1} m \
             counts as on it. Check its depth and the model's origin; z points down",
            show(position)
        );
        Ok(())
    }

    /// The velocity in m/s at a position of the survey.
    pub fn velocity_at(&self, position: Position) -> f64 {
        self.model.local_velocity(self.local(position))
    }

    /// The most memory that the rays of one point take, besides the result.
    pub fn working_bytes(&self) -> u64 {
        self.tracing.as_ref().map_or(self.model.working_bytes(), |Tracing { coarse, .. }| {
            coarse.working_bytes() + coarse.velocities.len() as u64 * FIELD_BYTES_PER_NODE
        })
    }

    /// The first-arrival time in seconds from `point` to each station, computed on the calling thread.
    pub fn traveltimes(&self, point: Position, stations: &[Position]) -> Vec<f64> {
        let Some(tracing) = &self.tracing else {
            let place = |position| place(self.line.as_ref(), position);
            return self.model.traveltimes(place(point), &Vec::from_iter(stations.iter().copied().map(place)));
        };
        let stations: Vec<_> = stations.iter().map(|&station| self.local(station)).collect();
        self.times_along_rays(tracing, &tracing.field(self.local(point), &stations), &stations)
    }

    /// [`Medium::traveltimes`] with the amplitudes of their rays.
    pub fn rays(&self, point: Position, stations: &[Position]) -> Vec<Ray> {
        let Some(tracing) = &self.tracing else {
            return Ray::straight(point, stations, self.traveltimes(point, stations));
        };
        let ends: Vec<_> = stations.iter().map(|&station| self.local(station)).collect();
        let field = tracing.field(self.local(point), &ends);
        let mut rays = Ray::straight(point, stations, self.times_along_rays(tracing, &field, &ends));
        let line = if self.model.is_2d() || ends.len() < 2 { Vector::x() } else { direction_of(&ends) };
        let mut tubes =
            Tubes { field: &field, dimensions: tracing.dimensions, line, cell: tracing.cell(), traced: HashMap::new() };
        for (ray, &end) in rays.iter_mut().zip(&ends) {
            ray.gain = tubes.gain(end.into(), self.model.local_velocity(end), ray.traveltime);
        }
        rays
    }

    fn times_along_rays(&self, tracing: &Tracing, field: &Field, stations: &[Position]) -> Vec<f64> {
        let mut path = Vec::new();
        let time = |&station: &Position| {
            path.clear();
            path.push(station);
            field.trace(station.into(), |position| path.push(position.into()));
            path.push(field.source.into());
            if tracing.ground.as_ref().is_some_and(|ground| ground.keep_under(&self.model, &mut path)) {
                return self.time_along(tracing, &path);
            }
            // In a very rough model a ray may lose its way. The wavefront is never early by more than this.
            let slowest = self.model.local_velocity(station).min(self.model.local_velocity(field.source.into()));
            self.time_along(tracing, &path).min(field.time(station.into()) + 0.5 * tracing.cell() / slowest)
        };
        stations.iter().map(time).collect()
    }

    /// Sums the model's slowness along a local path, at least once in each cell.
    fn time_along(&self, tracing: &Tracing, path: &[Position]) -> f64 {
        let cells = Cells::new(self.model.shape, self.model.spacing);
        let velocities = self.model.values();
        // A large model is read from memory at every step, so one column is four times quicker than four.
        let is_fine = DENSE_COLUMNS * self.model.spacing[0].max(self.model.spacing[1]) <= tracing.cell();
        let time = |ends: &[Position]| {
            let start = Vector::from(ends[0]);
            let leg = Vector::from(ends[1]) - start;
            let samples = (leg.component_div(&Vector::from(self.model.spacing)).amax() as u32 + 1).max(2);
            let step = leg / f64::from(samples);
            let slowness = |sample: u32| {
                let position = start + (f64::from(sample) + 0.5) * step;
                f64::from(if is_fine {
                    cells.along_column(position.into(), |number| velocities[number].recip())
                } else {
                    cells.interpolate(position.into(), |number| [velocities[number].recip()])[0]
                })
            };
            step.norm() * (0..samples).map(slowness).sum::<f64>()
        };
        path.windows(2).map(time).sum()
    }

    fn local(&self, position: Position) -> Position {
        self.model.local(place(self.line.as_ref(), position))
    }
}

impl fmt::Debug for Medium {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a velocity model that covers {}", self.model.extent())
    }
}

impl Tracing {
    fn cell(&self) -> f64 {
        let [x, y, z] = self.coarse.spacing;
        x.max(z).max(if self.coarse.is_2d() { 0.0 } else { y })
    }

    fn field(&self, point: Position, stations: &[Position]) -> Field {
        let longest = stations.iter().map(|&station| distance(point, station)).fold(0.0, f64::max);
        let (part, corner) = self.coarse.around(point, stations, half_width(longest, self.cell()));
        Field::new(&part, corner, point)
    }
}

fn line_of(model: &VelocityModel, survey: &Survey) -> Option<Line> {
    (model.is_2d() && !model.is_rotated()).then(|| Line::through(&survey.receivers))
}

/// A position in a model's own coordinates. The x of a 2D model under a `line` is the survey's x if the line runs
/// along that axis, and otherwise the distance along the line from the first receiver.
fn place(line: Option<&Line>, position: Position) -> Position {
    line.map_or(position, |line| [line.x_of(position), position[1], position[2]])
}

/// The level direction of the line that fits some stations.
fn direction_of(stations: &[Position]) -> Vector {
    let line = Line::through(stations);
    unit(Vector::from(line.position_at(1.0, 0.0)) - Vector::from(line.position_at(0.0, 0.0)))
}
