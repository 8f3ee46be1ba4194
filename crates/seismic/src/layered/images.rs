//! The mirror images whose fields make up all that arrives in the top layer.

use std::collections::BTreeMap;

use redatum_error::{Result, ensure};

use super::Model;
use super::legs::{Direction, Leg, NEGLIGIBLE, PER_METRE};
use crate::geometry::{Position, distance};

const MAX_IMAGES: usize = 100_000;
/// Between the sea surface and a dipping layer, each bounce turns an image about the line where the two would meet.
/// One that has turned this many degrees is hidden behind that line.
const HIDDEN: f64 = 170.0;

/// A point source that stands for one event.
#[derive(Clone, Copy, Debug)]
pub(super) struct Image {
    pub position: Position,
    pub amplitude: f64,
}

/// The events in the top layer, by where they last came from.
#[derive(Default)]
pub(super) struct Images {
    /// From the layers.
    pub up: Vec<Image>,
    /// From the sea surface.
    pub down: Vec<Image>,
}

/// The layers as a set of parallel mirrors, under the sea surface if there is one.
pub(super) struct Mirrors<'a> {
    model: &'a Model,
    /// Twice the depth of each mirror with its strength, by depth. Each internal multiple has one.
    layers: Vec<(f64, f64)>,
    /// Events that travel farther than this arrive after the record.
    longest: f64,
}

impl<'a> Mirrors<'a> {
    /// `legs` are those that begin within `longest` metres of path.
    pub fn new(model: &'a Model, legs: &[Leg], longest: f64) -> Self {
        let leaving = legs.iter().filter(|leg| (leg.layer, leg.direction) == (0, Direction::Up));
        let layers = leaving.map(|leg| (leg.path + model.top(1), leg.amplitude)).collect();
        Self { model, layers, longest: longest + model.depths.first().unwrap_or(&0.0) }
    }

    /// All but the direct wave of a source. One at the surface sends nothing upwards, so it has no ghost.
    pub fn of_source(&self, position: Position, receivers: &[Position]) -> Result<Images> {
        let source = Image { position, amplitude: 1.0 };
        let ghost = (self.model.free_surface && position[2] > 0.0).then(|| in_surface(source));
        let up = [source].into_iter().chain(ghost).flat_map(|image| self.in_layers(image)).collect();
        let mut images = self.with_surface_multiples(up, receivers)?;
        images.down.extend(ghost);
        Ok(images)
    }

    /// Follows up-going events through all their bounces at the sea surface.
    pub fn with_surface_multiples(&self, mut up: Vec<Image>, receivers: &[Position]) -> Result<Images> {
        if !self.model.free_surface {
            return Ok(Images { up, down: Vec::new() });
        }
        let is_in_time =
            |image: &Image| receivers.iter().any(|&receiver| distance(image.position, receiver) <= self.longest);
        let mut all = Vec::new();
        let mut turned = 3.0 * self.model.dip.abs();
        while !up.is_empty() {
            let bounced = up.iter().flat_map(|&image| self.in_layers(in_surface(image)).take_while(is_in_time));
            let next = if turned < HIDDEN { merged(bounced) } else { Vec::new() };
            all.append(&mut up);
            ensure!(
                all.len() + next.len() <= MAX_IMAGES,
                "the model has more than {MAX_IMAGES} surface multiples; use fewer layers, no dip or a shorter record"
            );
            up = next;
            turned += 2.0 * self.model.dip.abs();
        }
        let up = merged(all.into_iter());
        Ok(Images { down: up.iter().copied().map(in_surface).collect(), up })
    }

    fn in_layers(&self, image: Image) -> impl Iterator<Item = Image> {
        let depth = self.model.depth_of(image.position);
        self.layers.iter().map(move |&(path, strength)| Image {
            position: self.model.deepened(image.position, path - 2.0 * depth),
            amplitude: image.amplitude * strength,
        })
    }
}

fn in_surface(Image { position: [x, y, z], amplitude }: Image) -> Image {
    Image { position: [x, y, -z], amplitude: -amplitude }
}

/// Sums the images that coincide, as most do under flat layers, and drops the weak.
fn merged(images: impl Iterator<Item = Image>) -> Vec<Image> {
    let mut places = BTreeMap::new();
    for image in images {
        let place = image.position.map(|coordinate| (coordinate * PER_METRE).round() as i64);
        places.entry(place).or_insert(Image { amplitude: 0.0, ..image }).amplitude += image.amplitude;
    }
    places.into_values().filter(|image| image.amplitude.abs() >= NEGLIGIBLE).collect()
}
