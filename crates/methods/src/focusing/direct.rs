//! The direct waves of a job: drawn from a wavelet, or the user's own.

use ndarray::{Array2, ArrayViewMut2, Axis};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::Marchenko;
use redatum_seismic::{DirectWave, Survey, Wavelet, ensure_finite};
use redatum_store::{Gathers, Progress, digest, label, wavelet_label};
use serde_json::Value;

/// Where the direct waves come from.
pub enum Direct<'a> {
    /// The wave of a point source with this wavelet, spread over the straight line to each station.
    Analytic(Wavelet),
    /// `[point, station, time]`
    Given(Box<dyn Gathers + 'a>),
}

/// Each with what stands for it in a store's settings.
pub(super) enum DirectWaves<'a> {
    Analytic(DirectWave, Wavelet),
    Given(Box<dyn Gathers + 'a>, String),
}

impl<'a> DirectWaves<'a> {
    pub fn new(
        direct: Direct<'a>,
        marchenko: &Marchenko,
        points: &[Position],
        warnings: &mut Vec<String>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut waves = Self::unread(direct, marchenko, points.len())?;
        if let Self::Given(gathers, text) = &mut waves {
            *text = label(&inspect(&**gathers, marchenko, points, warnings, progress)?, "gathers");
        }
        Ok(waves)
    }

    /// Checks only the shape of the user's own waves, and leaves their text empty.
    pub fn unread(direct: Direct<'a>, marchenko: &Marchenko, points: usize) -> Result<Self> {
        let survey = marchenko.survey();
        match direct {
            Direct::Analytic(wavelet) => {
                let wave = DirectWave::new(&wavelet, survey.dimensions, &survey.sampling)?;
                Ok(Self::Analytic(wave, wavelet))
            }
            Direct::Given(gathers) => {
                ensure_fits(&*gathers, survey, points)?;
                Ok(Self::Given(gathers, String::new()))
            }
        }
    }

    pub fn setting(&self) -> (String, Value) {
        match self {
            Self::Analytic(_, wavelet) => ("wavelet".into(), wavelet_label(wavelet).into()),
            Self::Given(_, text) => ("direct".into(), text.as_str().into()),
        }
    }

    /// Fills `traces[station, time]` for the point with this index, whose rays are (traveltime, length).
    pub fn draw(&self, point: usize, rays: &[(f64, f64)], mut traces: ArrayViewMut2<'_, f32>) -> Result<()> {
        match self {
            Self::Analytic(wave, _) => wave.add(1.0, rays, traces),
            Self::Given(gathers, _) => traces.assign(&gathers.read(&[point])?.index_axis(Axis(0), 0)),
        }
        Ok(())
    }
}

/// Refuses waves that are not `[point, station, time]` for this many points.
pub(super) fn ensure_fits(gathers: &dyn Gathers, survey: &Survey, points: usize) -> Result<()> {
    let given = gathers.shape();
    let wanted = [points, survey.receivers.len(), survey.sampling.nt];
    ensure!(
        given == wanted,
        "{}: the direct waves have the shape {given:?}, but [point, station, time] is {wanted:?} here. Give a trace for \
         each station of the kernel, from t = 0, at its dt of {} s",
        gathers.name(),
        survey.sampling.dt
    );
    Ok(())
}

/// The waves `[station, time]` of one point, which must hold no NaN.
pub(super) fn read_finite(gathers: &dyn Gathers, point: usize) -> Result<Array2<f32>> {
    let traces = gathers.read(&[point])?.index_axis_move(Axis(0), 0);
    ensure_finite(traces.view(), |station| format!("the trace of point {point}, station {station}"))
        .map_err(|error| error.within(gathers.name()))?;
    Ok(traces)
}

/// Reads the user's waves once before any work, so that a bad one is not found hours in. Returns their digests.
fn inspect(
    gathers: &dyn Gathers,
    marchenko: &Marchenko,
    points: &[Position],
    warnings: &mut Vec<String>,
    progress: &dyn Progress,
) -> Result<Vec<u64>> {
    let name = gathers.name();
    progress.begin("checking direct waves", points.len() as u64, 0);
    let look_at = |(index, &point): (usize, &Position)| {
        let traces = read_finite(gathers, index)?;
        progress.advance(1);
        Ok((
            digest(traces.as_slice().expect("standard order")),
            marchenko.mistiming(traces.view(), &marchenko.traveltimes(index, point)),
        ))
    };
    let (digests, delays): (Vec<_>, Vec<_>) = points.par_iter().enumerate().map(look_at).collect::<Result<_>>()?;
    if let Some((first, delay)) = delays.iter().enumerate().find_map(|(index, delay)| Some((index, (*delay)?))) {
        warnings.push(format!(
            "{name}: the direct waves of {} point(s) do not arrive at the traveltimes; that of point {first} is {:.3} s too \
             {}. The window is then wrong. Check the velocity, dt, and that the wavelet's centre is at the arrival",
            delays.iter().flatten().count(),
            delay.abs(),
            if delay > 0.0 { "late" } else { "early" }
        ));
    }
    let first = read_finite(gathers, 0)?;
    let doubts = marchenko.doubt_first_arrival(first.view(), &marchenko.traveltimes(0, points[0]));
    warnings.extend(doubts.into_iter().map(|doubt| format!("{name}, point 0: {doubt}")));
    Ok(digests)
}
