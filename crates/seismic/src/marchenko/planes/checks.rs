//! What can be told about plane waves and their level before any kernel is loaded.

use ndarray::ArrayView2;
use redatum_error::{Result, bad_input, ensure};

use super::{PlaneWaves, Slowness};
use crate::geometry::{Dimensions, Footprint, Position, distance, median, middle, nearest_in_plan, show_extent};
use crate::marchenko::{Marchenko, Overburden, Scheme};
use crate::mdd::focal_areas;
use crate::units::rounded;

/// A direct wave still has a quarter of its amplitude at this multiple of its dominant frequency.
const TOP_OF_BAND: f64 = 1.6;
/// The most points of a level that are asked for their velocity, and whether a wave lights them.
const SAMPLED_POINTS: usize = 64;

/// What plane waves are solved for.
#[derive(Clone, Copy, Debug)]
pub enum Purpose<'a> {
    /// Their fields are stored. No wave is shifted at this x, or x and y; with none, at zero.
    Fields(&'a [f64]),
    /// An image, which has this many points at each depth. It does not depend on where the waves are not shifted.
    Image(usize),
}

/// Some points of one level, and the waves' way to them.
struct Sample {
    /// Each with its depth below the nearest station.
    points: Vec<(Position, f64)>,
    /// The mean velocity between the level and the stations.
    above: f64,
    /// The velocity at the level if that is known and faster, and else the mean one.
    fastest: f64,
}

impl Marchenko {
    /// Checks slownesses against the survey and the focal `points`, the first of which has the wave
    /// `direct[station, time]`. Also returns what the user should know before trusting the result.
    ///
    /// # Errors
    /// If the scheme has no plane waves, the points span no level, or a wave is evanescent, aliased or too long.
    pub fn plane_waves(
        &self,
        slownesses: &[Slowness],
        points: &[Position],
        direct: ArrayView2<'_, f32>,
        purpose: Purpose<'_>,
    ) -> Result<(PlaneWaves, Vec<String>)> {
        self.check_slownesses(slownesses)?;
        let level = match purpose {
            Purpose::Fields(_) => points,
            Purpose::Image(count) => &points[..count],
        };
        let areas = self.areas_of(level)?;
        let samples: Vec<_> =
            (0..points.len()).step_by(level.len()).map(|at| self.sample(points, at, level.len())).collect();
        let steepest = slownesses.iter().copied().max_by(|a, b| a.size().total_cmp(&b.size()));
        let steepest = steepest.ok_or_else(|| bad_input!("`plane_waves` lists no slowness"))?;
        let velocity = samples.iter().map(|sample| sample.fastest).fold(f64::INFINITY, f64::min);
        ensure_travels(steepest, velocity)?;
        let frequency = self.band_of(direct);
        let mut warnings = self.check_sampling(level, &areas, steepest, velocity, frequency)?;

        let centre = self.place_of(middle(level));
        let origin = match purpose {
            Purpose::Fields(origin) => self.origin(origin)?,
            Purpose::Image(_) => centre,
        };
        let from_origin = |&point: &Position| [0, 1].map(|axis| self.place_of(point)[axis] - origin[axis]);
        let mut planes = PlaneWaves {
            slownesses: slownesses.into(),
            places: level.iter().map(from_origin).collect(),
            areas,
            middle: nearest_in_plan(level, middle(level)),
            latest: f64::INFINITY,
            is_aliased: 2.0 * self.spacing[1] * frequency > velocity,
        };
        let centring = self.centring(centre);
        let reach = self.ensure_within_record(&planes, &centring, origin != centre)?;
        // Through a model, an estimate is no bound.
        if !matches!(self.settings.overburden, Overburden::Model(..)) {
            let middles = (planes.middle..points.len()).step_by(level.len());
            planes.latest =
                reach + middles.flat_map(|index| self.traveltimes(index, points[index])).fold(0.0, f64::max);
        }
        match purpose {
            Purpose::Fields(_) => {
                warnings.extend(self.doubt_early_waves(&planes, points, &centring));
                warnings.extend(self.doubt_dark_waves(slownesses, &samples[0]));
            }
            Purpose::Image(_) => warnings.extend(self.doubt_dark_levels(slownesses, &samples)),
        }
        Ok((planes, warnings))
    }

    fn check_slownesses(&self, slownesses: &[Slowness]) -> Result<()> {
        match self.settings.scheme {
            Scheme::Plain | Scheme::FreeSurface => {}
            Scheme::Rayleigh => {
                return Err(bad_input!(
                    "`plane_waves` does not go with `down`, which picks its windows from the direct wave of a single \
                     point. Solve by points"
                ));
            }
            Scheme::Sparse { .. } => {
                return Err(bad_input!(
                    "`plane_waves` does not go with `sparse`, whose inversion is made for the focusing function of a \
                     single point. Solve by points, or fill the missing sources by preparing the kernel with `onto`"
                ));
            }
        }
        ensure!(
            self.settings.aperture.is_none(),
            "a plane wave crosses the whole survey, so `plane_waves` does not go with `aperture`"
        );
        for (index, slowness) in slownesses.iter().enumerate() {
            ensure!(!slownesses[..index].contains(slowness), "`plane_waves` lists the slowness {slowness} twice");
            ensure!(
                slowness.y == 0.0 || self.survey.dimensions == Dimensions::Three,
                "`plane_waves` has {slowness}, which is PX:PY, but the survey is a 2D line. Give one number for each \
                 wave, along the line, with commas between them"
            );
        }
        Ok(())
    }

    fn areas_of(&self, level: &[Position]) -> Result<Vec<f64>> {
        let dimensions = self.survey.dimensions;
        let spans_plan = level.iter().any(|point| point[..2] != level[0][..2]);
        ensure!(
            spans_plan && Dimensions::of(level) as u8 >= dimensions as u8,
            "a plane wave is a sum over a level of focal points, but these span no {}: they have {}. Give a `grid` with \
             {}, or leave out `plane_waves`",
            if dimensions == Dimensions::Two { "length" } else { "area" },
            show_extent(level),
            if dimensions == Dimensions::Two { "a range of x" } else { "ranges of both x and y" }
        );
        focal_areas(level, &self.survey.receivers)
    }

    /// The x and y that slownesses go with. Under a line that is the x of a 2D grid.
    fn place_of(&self, point: Position) -> [f64; 2] {
        self.footprint.line().map_or([point[0], point[1]], |line| [line.x_of(point), 0.0])
    }

    fn origin(&self, given: &[f64]) -> Result<[f64; 2]> {
        let origin = match (given, self.survey.dimensions) {
            ([], _) => Some([0.0; 2]),
            (&[x], Dimensions::Two) => Some([x, 0.0]),
            (&[x, y], Dimensions::Three) => Some([x, y]),
            _ => None,
        };
        let origin = origin.filter(|origin| origin.iter().all(|value| value.is_finite()));
        origin.ok_or_else(|| bad_input!("`plane_wave_origin` is X,Y in metres, or X alone under a 2D line"))
    }

    /// The advice to shift no wave at the level's `centre`.
    fn centring(&self, centre: [f64; 2]) -> String {
        let numbers =
            centre[..self.survey.dimensions as usize - 1].iter().map(|value| (value.round() + 0.0).to_string());
        format!("`plane_wave_origin` {}, the middle of the points", Vec::from_iter(numbers).join(","))
    }

    /// The level of `count` points that begins at the index `first`.
    fn sample(&self, points: &[Position], first: usize, count: usize) -> Sample {
        let stations = &self.survey.receivers;
        let overburden = &self.settings.overburden;
        let mut sampled = Vec::new();
        let mut above = Vec::new();
        let mut fastest = Vec::new();
        // A step that is odd keeps off the single column of a grid whose rows have an even length.
        for index in (first..first + count).step_by(count.div_ceil(SAMPLED_POINTS) | 1) {
            let point = points[index];
            let nearest = nearest_in_plan(stations, point);
            let mean = distance(stations[nearest], point) / overburden.estimate(stations, index, point)[nearest];
            sampled.push((point, point[2] - stations[nearest][2]));
            above.push(mean);
            fastest.push(if let Overburden::Model(model, _) = overburden {
                model.velocity_at(point).max(mean)
            } else {
                mean
            });
        }
        Sample { points: sampled, above: median(above), fastest: median(fastest) }
    }

    /// Refuses points or stations that alias a wave at the dominant `frequency`, and warns if they alias the top of the
    /// band.
    fn check_sampling(
        &self,
        level: &[Position],
        areas: &[f64],
        steepest: Slowness,
        velocity: f64,
        frequency: f64,
    ) -> Result<Vec<String>> {
        let dimensions = self.survey.dimensions;
        let spacing = Footprint::new(level, dimensions)?.spacing(level)[1];
        // Points that are Δ apart also send out the slownesses p ± 1 / (f Δ), unless those are evanescent.
        let widest = 1.0 / (frequency * (steepest.size() + 1.0 / velocity));
        let of_points = |spacing: f64| {
            format!(
                "{spacing:.0} m apart, so they alias the plane wave of slowness {steepest}: with a dominant \
                 {frequency:.0} Hz at {velocity:.0} m/s they should be at most {:.0} m apart. Give closer points, a lower \
                 wavelet or smaller slownesses",
                (widest / TOP_OF_BAND).floor()
            )
        };
        ensure!(spacing <= widest, "the focal points are {}", of_points(spacing));
        let largest = 0.5 / (frequency * self.spacing[1]);
        let of_stations = || {
            format!(
                "the stations are {:.0} m apart, so they alias the plane wave of slowness {steepest}: with a dominant \
                 {frequency:.0} Hz, keep `plane_waves` below {:.1e} s/m, or give a lower wavelet",
                self.spacing[1],
                largest / TOP_OF_BAND
            )
        };
        ensure!(steepest.size() <= largest, "{}", of_stations());

        let largest_cell = areas.iter().copied().fold(0.0, f64::max);
        let gap = spacing.max(if dimensions == Dimensions::Two { largest_cell } else { largest_cell.sqrt() });
        let warnings = [
            (TOP_OF_BAND * gap > widest).then(|| format!("the focal points are up to {}", of_points(gap))),
            (TOP_OF_BAND * steepest.size() > largest).then(of_stations),
        ];
        Ok(warnings.into_iter().flatten().collect())
    }

    /// Refuses shifts that would wrap around the circular axis, and returns the longest.
    fn ensure_within_record(&self, planes: &PlaneWaves, centring: &str, is_off_centre: bool) -> Result<f64> {
        let sampling = self.survey.sampling;
        let spare = sampling.nt.min(sampling.fft_length - sampling.nt) as f64 * sampling.dt;
        let room = (spare / 2.0 - self.settings.window_offset).max(0.0);
        let mut reach: f64 = 0.0;
        for &slowness in &planes.slownesses {
            let delays = planes.delays(slowness);
            let longest = delays.iter().map(|delay| delay.abs()).fold(0.0, f64::max);
            let mean = delays.iter().sum::<f64>() / delays.len() as f64;
            let way_out = if is_off_centre && delays.iter().all(|delay| (delay - mean).abs() <= room) {
                format!("Give {centring}")
            } else if sampling.fft_length < 2 * sampling.nt - 1 {
                "Prepare the kernel with the default `fft_length`".into()
            } else {
                "Give smaller slownesses, or a narrower level of points".into()
            };
            ensure!(
                longest <= room,
                "the slowness {slowness} shifts the focal points by up to {} s, but this kernel's record has room for {} \
                 s, so times would wrap around. {way_out}",
                rounded(longest),
                rounded(room)
            );
            reach = reach.max(longest);
        }
        Ok(reach)
    }

    fn doubt_early_waves(&self, planes: &PlaneWaves, points: &[Position], centring: &str) -> Option<String> {
        planes.slownesses.iter().find_map(|&slowness| {
            let advances = planes.delays(slowness).into_iter().enumerate();
            let (index, advance) = advances.max_by(|a, b| a.1.total_cmp(&b.1))?;
            let times = self.settings.overburden.estimate(&self.survey.receivers, index, points[index]);
            let early = advance - times.into_iter().fold(f64::INFINITY, f64::min);
            (early > 0.0).then(|| {
                format!(
                    "the plane wave of slowness {slowness} reaches some stations {early:.3} s before t = 0, where the \
                     stored Green's functions begin, so they lack their first events there. Give smaller slownesses, a \
                     narrower level, or {centring}"
                )
            })
        })
    }

    /// Whether the survey holds both ends of the wave's path by way of some point.
    fn lights(&self, slowness: Slowness, sample: &Sample) -> bool {
        let sine = slowness.size() * sample.above;
        let stretch = sample.above / (1.0 - sine * sine).sqrt();
        let is_lit = |&(point, depth): &(Position, f64)| {
            [-depth * stretch, depth * stretch].into_iter().all(|along| {
                let [x, y] = self.place_of(point);
                let [x, y] = [x + along * slowness.x, y + along * slowness.y];
                let end = self.footprint.line().map_or([x, y, 0.0], |line| line.position_at(x, 0.0));
                self.footprint.distance_outside(end, self.spacing[1]).is_none()
            })
        };
        slowness.size() * sample.fastest < 1.0 && sample.points.iter().any(is_lit)
    }

    fn doubt_dark_waves(&self, slownesses: &[Slowness], sample: &Sample) -> Option<String> {
        let dark: Vec<_> = slownesses.iter().filter(|&&slowness| !self.lights(slowness, sample)).collect();
        Some(format!(
            "{} plane wave(s), first that of slowness {}, are so steep that the survey does not hold their paths down to \
             the level and up again, so their fields are not to be trusted. Give smaller slownesses",
            dark.len(),
            dark.first()?
        ))
    }

    fn doubt_dark_levels(&self, slownesses: &[Slowness], samples: &[Sample]) -> Option<String> {
        let is_dark = |sample: &&Sample| !slownesses.iter().any(|&slowness| self.lights(slowness, sample));
        let dark: Vec<_> = samples.iter().filter(is_dark).collect();
        Some(format!(
            "at {} depth(s), first z = {}, every plane wave is so steep that the survey does not hold its path down and \
             up again, so the image there is not to be trusted. Add smaller slownesses to `plane_waves`",
            dark.len(),
            dark.first()?.points[0].0[2]
        ))
    }
}

/// Refuses a wave that is evanescent in this velocity.
fn ensure_travels(slowness: Slowness, velocity: f64) -> Result<()> {
    let in_metres = Slowness { x: slowness.x / 1e3, y: slowness.y / 1e3 };
    // A slowness that is only a little too large is meant in s/m.
    let hint = if (0.02..1.0).contains(&(in_metres.size() * velocity)) {
        format!("Slownesses are in s/m: for {slowness} s/km, give {in_metres}")
    } else {
        "A slowness is in s/m: the sine of the wave's angle, over the velocity".into()
    };
    ensure!(
        slowness.size() * velocity < 1.0,
        "`plane_waves` has the slowness {slowness}, but at the focal points' {velocity:.0} m/s any above {:.2e} is \
         evanescent. {hint}",
        1.0 / velocity
    );
    Ok(())
}
