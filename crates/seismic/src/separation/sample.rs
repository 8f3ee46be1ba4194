//! The few gathers of both sensors from which the water's velocity and the calibration are found.

use std::f64::consts::{FRAC_2_PI, TAU};

use ndarray::{Array1, Array3, Axis};
use num_complex::Complex32;
use redatum_error::{Result, ensure};

use super::beam::Beam;
use super::echo::{Echo, Site};
use super::inverse;
use crate::Survey;
use crate::geometry::{Footprint, Position, distance};

/// The gathers that are read, and the beams that each is summed with.
const SOURCES: usize = 8;
const SITES: usize = 3;
/// In m/s. It stands in until the velocity is found.
pub(super) const WATER: f64 = 1500.0;

/// Reads `rows[frequency, source, receiver]` of ascending sources from both kernels.
pub type Reader<'a> = &'a dyn Fn(&[usize]) -> Result<[Array3<Complex32>; 2]>;

/// Some gathers above the middle of the receivers.
pub struct Sample {
    /// With the sources of the gathers, and the Voronoi cells of the live receivers as weights.
    pub(super) survey: Survey,
    sites: Vec<Site>,
    /// The pressure and the vertical velocity, as `[frequency, receiver, source]` with no weights.
    fields: [Array3<Complex32>; 2],
    /// The pressure's, at each frequency.
    pub(super) power: Array1<f64>,
    /// The metres between live receivers, in their coarsest direction.
    pub(super) spacing: f64,
    /// The receivers at which a sensor is zero in all the gathers.
    pub(super) dead: Vec<usize>,
    /// The traces that are zero at other receivers.
    pub(super) gaps: usize,
}

impl Sample {
    /// The most memory that it takes.
    pub fn bytes(survey: &Survey) -> u64 {
        4 * redatum_kernel::Shape { sources: SOURCES.min(survey.sources.len()), ..survey.shape() }.bytes()
    }

    /// Chooses the gathers and reads them, given the surveys of the pressure and of the vertical velocity.
    ///
    /// # Errors
    /// If they cannot be read, or hold too few live receivers.
    pub fn read(surveys: [&Survey; 2], read: Reader<'_>) -> Result<Self> {
        let [survey, _] = surveys;
        let insets = insets(survey)?;
        let innermost = (0..insets.len()).max_by(|&a, &b| insets[a].total_cmp(&insets[b])).unwrap_or(0);
        let centre = survey.receivers[innermost];
        let [nearest, _] = read(&spread(&survey.sources, centre, 0.0, 1))?;
        let frequency = mean_frequency(survey, &power_of(&nearest));
        let radius = Beam::new(survey.dimensions, TAU * frequency / WATER, centre[2].abs()).radius;

        let chosen = spread(&survey.sources, centre, 2.0 * radius, SOURCES);
        let mut fields = read(&chosen)?;
        for (field, Survey { weights, .. }) in fields.iter_mut().zip(surveys) {
            let (frequencies, sources, receivers) = field.dim();
            *field = Array3::from_shape_fn((frequencies, receivers, sources), |(index, receiver, source)| {
                field[[index, source, receiver]] * inverse(weights[receiver]) as f32
            });
        }
        let is_zero =
            fields.each_ref().map(|field| field.map_axis(Axis(0), |trace| trace.iter().all(|v| *v == Complex32::ZERO)));
        let lacks = &is_zero[0] | &is_zero[1];
        let (dead, live): (Vec<_>, Vec<_>) =
            (0..survey.receivers.len()).partition(|&receiver| lacks.row(receiver).iter().all(|&lacks| lacks));
        ensure!(
            live.len() > 2,
            "only {} receiver(s) have both a pressure and a vertical velocity that are not zero, in the gathers of the \
             sources {chosen:?}. The separation needs a spread of them",
            live.len()
        );
        let gaps = lacks.iter().filter(|&&lacks| lacks).count() - dead.len() * chosen.len();

        let positions: Vec<_> = live.iter().map(|&receiver| survey.receivers[receiver]).collect();
        let footprint = Footprint::new(&positions, survey.dimensions)?;
        let mut weights = vec![0.0; survey.receivers.len()];
        live.iter().zip(footprint.weights(&positions)?).for_each(|(&receiver, cell)| weights[receiver] = cell);
        let sites = spread(&survey.receivers, centre, radius.min(insets[innermost] / 5.0), SITES);
        let site = |receiver: usize| Site { centre: survey.receivers[receiver], inset: insets[receiver] };
        let sources = chosen.iter().map(|&source| survey.sources[source]).collect();
        Ok(Self {
            survey: Survey { sources, weights, ..survey.clone() },
            sites: sites.into_iter().map(site).collect(),
            power: power_of(&fields[0]),
            spacing: footprint.spacing(&positions)[1],
            fields,
            dead,
            gaps,
        })
    }

    /// The gathers as they are, or with each sensor in the other's place.
    pub(super) fn echo(&self, is_swapped: bool) -> Echo<'_> {
        Echo {
            survey: &self.survey,
            sites: &self.sites,
            pressure: self.fields[usize::from(is_swapped)].view(),
            vertical: self.fields[usize::from(!is_swapped)].view(),
            frequency: mean_frequency(&self.survey, &self.power),
            spacing: self.spacing,
        }
    }
}

/// The metres from each receiver to the survey's edge.
fn insets(survey: &Survey) -> Result<Vec<f64>> {
    let receivers = &survey.receivers;
    let width = receivers.iter().map(|&receiver| distance(receiver, receivers[0])).fold(0.0, f64::max);
    // A taper that is wider than the survey is the square of a sine of the inset.
    let taper = Footprint::new(receivers, survey.dimensions)?.edge_taper(receivers, 2.0 * width);
    Ok(taper.into_iter().map(|share| 2.0 * width * FRAC_2_PI * share.sqrt().asin()).collect())
}

/// Up to `count` ascending indices of positions, spread from the nearest to `centre` on the map out to `reach`.
fn spread(positions: &[Position], centre: Position, reach: f64, count: usize) -> Vec<usize> {
    let aside = |index: usize| (positions[index][0] - centre[0]).hypot(positions[index][1] - centre[1]);
    let mut order = Vec::from_iter(0..positions.len());
    order.sort_by(|&a, &b| aside(a).total_cmp(&aside(b)));
    let count = count.min(order.len());
    let within = order.partition_point(|&index| aside(index) <= reach).max(count);
    let mut chosen: Vec<_> = (0..count).map(|rank| order[rank * (within - 1) / (count - 1).max(1)]).collect();
    chosen.sort_unstable();
    chosen
}

fn power_of(field: &Array3<Complex32>) -> Array1<f64> {
    field.outer_iter().map(|slice| slice.fold(0.0, |sum, value| sum + f64::from(value.norm()).powi(2))).collect()
}

/// It is never below the first frequency above zero.
fn mean_frequency(survey: &Survey, power: &Array1<f64>) -> f64 {
    let moment: f64 = power.indexed_iter().map(|(index, power)| survey.sampling.frequency(index) * power).sum();
    (moment / power.sum()).max(survey.sampling.frequency(1))
}
