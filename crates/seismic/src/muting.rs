//! Whether a mute takes the direct wave, and nothing else.

use ndarray::ArrayView2;

use crate::Mute;
use crate::geometry::median;
use crate::wavelet::peak_of;

/// Periods on each side of an arrival that count as part of it.
const ARRIVAL: f64 = 1.2;
/// Where an arrival ends, its tail is below this share of its peak. From there on it falls with the square of time.
const TAIL: f64 = 0.05;
/// The share of the reflections' energy that a mute may take with no warning.
const MOST_CUT: f64 = 0.125;
/// The share of the energy after the mute that may be the direct wave's.
const MOST_MISSED: f64 = 0.2;

/// Traces whose arrivals are short and zero-phase.
pub(crate) struct Spread<'a> {
    /// `[trace, time]`
    pub traces: ArrayView2<'a, f32>,
    /// The distance of each from its source.
    pub offsets: &'a [f64],
    pub dt: f64,
    /// The dominant period of the arrivals.
    pub period: f64,
}

/// When the strongest arrival of a trace comes.
struct Pick {
    offset: f64,
    time: f64,
}

impl Spread<'_> {
    /// What the mute takes later than the direct wave is reflections, and what it leaves of that wave passes for one.
    /// Reflections that overlap the direct wave cannot be told from it.
    pub fn mute_warning(&self, mute: &Mute) -> Option<String> {
        let reach = ARRIVAL * self.period;
        let picks = self.picks();
        if picks.len() < 8 {
            return None;
        }
        let far = usual_slowness(&picks[picks.len() / 2..]);
        let on_line = picks.iter().filter(|pick| (pick.time - far * pick.offset).abs() < reach / 2.0).count();
        let is_direct_strongest = far > 0.0 && 4 * on_line >= 3 * picks.len();
        let slowness =
            if is_direct_strongest { far } else { weak_direct_slowness(&picks, mute, reach).min(1.0 / mute.velocity) };

        let [mut cut, mut kept, mut missed] = [0.0; 3];
        for (trace, &offset) in self.traces.rows().into_iter().zip(self.offsets) {
            let mut direct_peak = 0.0_f64;
            for (sample, &value) in trace.iter().enumerate() {
                let time = sample as f64 * self.dt;
                let energy = f64::from(value).powi(2);
                let passing = mute.gain(time, offset).powi(2);
                let lag = time - slowness * offset;
                if lag > reach {
                    let tail = TAIL * direct_peak * (reach / lag).powi(2);
                    let reflected = (energy - tail * tail).max(0.0);
                    cut += reflected * (1.0 - passing);
                    kept += reflected * passing;
                } else {
                    direct_peak = direct_peak.max(f64::from(value.abs()));
                    missed += energy * passing;
                }
            }
        }
        let measured = if is_direct_strongest { format!(", about {:.0} m/s here", 1.0 / far) } else { String::new() };
        if cut > MOST_CUT * (cut + kept) {
            return Some(format!(
                "the mute cuts reflections: {:.0}% of the energy that follows the direct wave, in a sample of gathers. \
                 Marchenko then misses their multiples. Give `mute_velocity` the direct wave's own velocity{measured}, \
                 and shorten `mute_delay` and `mute_taper` to its length",
                100.0 * cut / (cut + kept)
            ));
        }
        (is_direct_strongest && missed > MOST_MISSED * (missed + kept)).then(|| {
            format!(
                "the mute misses the direct wave, which makes up {:.0}% of the energy that is left. Give `mute_velocity` \
                 its own velocity{measured}, or a longer `mute_delay`",
                100.0 * missed / (missed + kept)
            )
        })
    }

    /// One for each live trace away from its source, in order of offset.
    fn picks(&self) -> Vec<Pick> {
        let mut picks = Vec::new();
        for (trace, &offset) in self.traces.rows().into_iter().zip(self.offsets) {
            let peak = peak_of(trace.as_slice().expect("standard order"));
            picks.extend((trace[peak] != 0.0 && offset > 0.0).then_some(Pick { offset, time: peak as f64 * self.dt }));
        }
        picks.sort_by(|a, b| a.offset.total_cmp(&b.offset));
        picks
    }
}

fn usual_slowness(picks: &[Pick]) -> f64 {
    median(picks.iter().map(|pick| pick.time / pick.offset).collect())
}

/// The slowness of a direct wave that is the strongest arrival only near the source, or nowhere. The far reflections
/// then give it: on their hyperbola, t² grows by its square times x².
fn weak_direct_slowness(picks: &[Pick], mute: &Mute, reach: f64) -> f64 {
    let count = picks.len();
    let far = &picks[count / 2..];
    let slope = |(inner, outer): (&Pick, &Pick)| {
        (outer.offset > inner.offset)
            .then(|| (outer.time.powi(2) - inner.time.powi(2)) / (outer.offset.powi(2) - inner.offset.powi(2)))
    };
    let moveout = median(far.iter().zip(&far[far.len() / 2..]).filter_map(slope).collect()).max(0.0).sqrt();
    let near = &picks[..count.div_ceil(16)];
    let is_direct_near = median(near.iter().map(|pick| pick.time - pick.offset / mute.velocity).collect()) < reach;
    if is_direct_near { moveout.max(usual_slowness(near)) } else { moveout }
}
