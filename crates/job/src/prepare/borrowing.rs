//! How far the traces of a regularised kernel are borrowed, and which gaps are too wide for that.

use std::f64::consts::FRAC_1_SQRT_2;
use std::fmt;

use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_seismic::geometry::{Position, median, show, show_extent};
use redatum_seismic::regularisation::{BlindTest, Pair, Provenance};
use redatum_seismic::units::rounded;
use serde::Serialize;

use super::regularised::Regularised;

/// Of a larger kernel than this many traces, a sample of the sources is counted.
const MOST_COUNTED: usize = 1 << 18;
/// A blind test with a larger error than this has failed.
const MOST_BLIND_ERROR: f64 = 0.3;
/// The share of a donor's energy that may arrive at over 45 degrees from the vertical.
const MOST_WIDE_ENERGY: f64 = 0.25;

/// What regularisation does to a survey. Lengths are in metres, and shares are of all the kernel's traces.
#[derive(Clone, Debug, Serialize)]
pub struct Borrowing {
    /// The live traces of the input.
    pub traces: usize,
    /// The usual offset of a shot's nearest trace.
    pub nearest_offset: f64,
    /// The longest offset that was recorded.
    pub longest_offset: f64,
    /// The share that was recorded where it is wanted.
    pub recorded: f64,
    /// The share that was recorded with source and receiver swapped.
    pub reciprocal: f64,
    /// The share that is moved out from other places.
    pub moved: f64,
    /// The share that stays empty, since its offsets are longer than any recorded.
    pub beyond_offsets: f64,
    /// The share that stays empty, since it lies in a hole of the survey.
    pub in_holes: f64,
    /// How far the source and the receiver of a moved trace's nearest donor lie from its own, in sum: the median.
    pub median_distance: f64,
    /// The largest such distance.
    pub largest_distance: f64,
    /// The seconds by which the wavelet was found to follow its arrival.
    pub wavelet_delay: f64,
    /// The relative error with which the nearest recorded traces follow from farther ones, if there are such.
    pub blind_error: Option<f64>,
}

impl Borrowing {
    /// The share of the kernel's traces that are not empty.
    pub fn coverage(&self) -> f64 {
        1.0 - self.beyond_offsets - self.in_holes
    }
}

impl fmt::Display for Borrowing {
    fn fmt(&self, text: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [recorded, reciprocal, moved, empty] =
            [self.recorded, self.reciprocal, self.moved, self.beyond_offsets + self.in_holes].map(percent);
        write!(text, "of its traces, {recorded} were recorded, {reciprocal} are reciprocal, {moved} are moved out")?;
        if self.moved > 0.0 {
            write!(text, " (usually over {} m, at most {} m)", self.median_distance, self.largest_distance)?;
        }
        write!(text, " and {empty} are empty")?;
        if let Some(error) = self.blind_error {
            write!(text, "; a blind test of the moveout has an error of {error:.3}")?;
        }
        if self.wavelet_delay > 0.0 {
            write!(text, ", with a wavelet that is {} s late", self.wavelet_delay)?;
        }
        Ok(())
    }
}

/// No share that is not zero is shown as zero.
fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.0005 { "under 0.1%".into() } else { format!("{:.1}%", 100.0 * share) }
}

fn at_zero_offset(station: Position) -> Pair {
    Pair { source: station, receiver: station }
}

impl Regularised<'_> {
    /// Refuses stations that the survey does not reach.
    pub(super) fn ensure_covered(&self) -> Result<()> {
        let acquisition = self.acquisition();
        ensure!(
            acquisition.longest_offset() > 0.0,
            "every live trace has its source at its receiver, but `onto` needs shots with offsets"
        );
        let donors = self.regulariser.donors();
        let is_outside = |&station: &usize| donors.nearest(at_zero_offset(self.stations[station])).is_none();
        let outside: Vec<_> = (0..self.stations.len()).into_par_iter().filter(is_outside).collect();
        let Some(&first) = outside.first() else { return Ok(()) };
        Err(bad_input!(
            "the gap is too wide to fill at {} of the {} stations of `onto`, such as station {first} at {}: no trace has \
             its midpoint within {} m. The shots have {}. Leave those stations out, check that the table is in the \
             survey's coordinates, or give `onto` auto",
            outside.len(),
            self.stations.len(),
            show(self.stations[first]),
            rounded(donors.reach()),
            show_extent(acquisition.shots())
        ))
    }

    /// Calibrates the moveout, counts what it will do, and warns of what it cannot.
    pub(super) fn review(&mut self) -> Result<Borrowing> {
        let test = self.calibrate()?;
        let borrowing = self.count(test);
        if borrowing.beyond_offsets > 0.0 {
            warn!(
                "{} of the kernel's traces are left empty, since their offsets exceed the longest recorded one, {} m",
                percent(borrowing.beyond_offsets),
                borrowing.longest_offset
            );
        }
        if borrowing.in_holes > 0.0 {
            warn!(
                "{} of the kernel's traces are left empty in gaps too wide to fill: no trace of about their offset or \
                 more has its midpoint within {} m. `redatum plot --kind borrowed` shows where",
                percent(borrowing.in_holes),
                rounded(self.regulariser.donors().reach())
            );
        }
        if borrowing.moved > 0.0 {
            let doubts = [self.gap_warning(borrowing.wavelet_delay)?, blind_test_warning(&borrowing)];
            doubts.into_iter().flatten().for_each(|doubt| warn!("{doubt}"));
        }
        self.depth_warning().into_iter().for_each(|doubt| warn!("{doubt}"));
        Ok(borrowing)
    }

    fn count(&self, test: Option<BlindTest>) -> Borrowing {
        let stations = self.stations.len();
        // An even step could pick a single row of a grid.
        let sources = fastrand::Rng::with_seed(1).choose_multiple(0..stations, (MOST_COUNTED / stations).max(1));
        let donors = self.regulariser.donors();
        let mut found = Vec::new();
        for source in sources {
            found.par_extend(self.pairs(&[source]).into_par_iter().map(|pair| donors.provenance(pair)));
        }
        let share = |kind: Provenance| found.iter().filter(|&&one| one == kind).count() as f64 / found.len() as f64;
        let distances: Vec<_> = found.iter().filter_map(|one| one.distance()).filter(|&metres| metres > 0.0).collect();
        let acquisition = self.acquisition();
        Borrowing {
            traces: acquisition.count(),
            nearest_offset: rounded(acquisition.nearest_offset()),
            longest_offset: rounded(acquisition.longest_offset()),
            recorded: share(Provenance::Recorded),
            reciprocal: share(Provenance::Reciprocal),
            moved: distances.len() as f64 / found.len() as f64,
            beyond_offsets: share(Provenance::BeyondOffsets),
            in_holes: share(Provenance::InHole),
            largest_distance: rounded(distances.iter().copied().fold(0.0, f64::max)),
            median_distance: rounded(median(distances)),
            wavelet_delay: rounded(test.map_or(0.0, |test| test.calibration.delay)),
            blind_error: test.map(|test| test.error),
        }
    }

    /// Looks at the donor that has the farthest to go to zero offset.
    fn gap_warning(&self, delay: f64) -> Result<Option<String>> {
        let donors = self.regulariser.donors();
        let gap_at = |(station, &position): (usize, &Position)| {
            let trace = donors.nearest(at_zero_offset(position))?;
            Some((self.acquisition().pair(trace).offset(), station, trace))
        };
        let widest = self.stations.iter().enumerate().filter_map(gap_at).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((offset, station, trace)) = widest.filter(|gap| gap.0 > 2.0 * donors.spacing()) else {
            return Ok(None);
        };
        let mut wide = 0.0;
        let mut whole = 0.0;
        for (sample, &value) in self.conditioned(&[trace])?.iter().enumerate() {
            let time = (sample as f64 * self.record.dt - delay).max(0.0);
            let is_wide = offset > FRAC_1_SQRT_2 * time * self.regulariser.velocity().at(time);
            whole += f64::from(value).powi(2);
            wide += if is_wide { f64::from(value).powi(2) } else { 0.0 };
        }
        Ok((wide > MOST_WIDE_ENERGY * whole).then(|| {
            format!(
                "the gap at near offsets is too wide to fill well. Station {station}, at {}, borrows zero offset from {} \
                 m, where {:.0}% of the energy arrives at over 45 degrees; moveout distorts or mutes that. If it is the \
                 direct wave, give `mute_velocity`. Otherwise the shallow reflections are wrong at near offsets",
                show(self.stations[station]),
                rounded(offset),
                100.0 * wide / whole
            )
        }))
    }

    fn depth_warning(&self) -> Option<String> {
        let acquisition = self.acquisition();
        let recorded = acquisition.pairs().map(Pair::depths).sum::<f64>() / acquisition.count() as f64 / 2.0;
        let wanted = self.stations.iter().map(|station| station[2]).sum::<f64>() / self.stations.len() as f64;
        ((recorded - wanted).abs() > self.regulariser.donors().reach() / 2.0).then(|| {
            format!(
                "the stations of `onto` lie at a depth of {} m, and the recorded sources and receivers at {} m on \
                 average. Moving them that far is right only for reflections from below both, with no other waves. \
                 Check the depths",
                rounded(wanted),
                rounded(recorded)
            )
        })
    }
}

fn blind_test_warning(borrowing: &Borrowing) -> Option<String> {
    let error = borrowing.blind_error.filter(|&error| error > MOST_BLIND_ERROR)?;
    Some(format!(
        "the moveout fails a blind test: it predicts the nearest recorded traces from farther ones with an error of \
         {error:.2}, and borrowed traces will be no better. Check `moveout_velocity`, which is in m/s. Noise, a direct \
         wave that is left in, or a gap too wide to fill does this too"
    ))
}
