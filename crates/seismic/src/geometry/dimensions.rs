//! Whether stations form a line or cover an area.

use serde::{Deserialize, Serialize};

use super::{Line, Position, median, resolution};

/// No station of a crooked line lies farther to the side than this share of its length.
const MOST_STRAY: f64 = 0.1;
/// Three quarters of a crooked line's steps go no farther to the side than this, for each metre ahead.
const GENTLE_SLOPE: f64 = 0.5;
/// Fewer stations than this show no trend from which some could be said to stray.
const FEWEST_STATIONS: usize = 5;

/// The dimensions of the medium that a survey sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Dimensions {
    /// Stations on a line, at any azimuth.
    Two = 2,
    /// Stations over an area.
    Three = 3,
}

/// From a station to the next along the line, in metres.
struct Step {
    ahead: f64,
    aside: f64,
}

impl Dimensions {
    /// Stations form a line if it is straight, or if they follow each other in single file and stray little from it.
    /// Those of a swath, however narrow, stand side by side or in a zigzag.
    pub fn of(stations: &[Position]) -> Self {
        let line = Line::through(stations);
        let steps = steps(&line, stations);
        let sharp = steps.iter().filter(|step| step.aside > GENTLE_SLOPE * step.ahead).count();
        let is_gentle = line.stray() <= MOST_STRAY * line.length() && sharp <= (steps.len() / 4).max(2);
        if is_gentle && is_single_file(&steps) { Self::Two } else { Self::if_lines_are_straight(stations) }
    }

    /// Stations form a straight line if none strays from it by more than a quarter of their usual gap along it.
    pub fn if_lines_are_straight(stations: &[Position]) -> Self {
        let line = Line::through(stations);
        let mut gaps: Vec<_> = steps(&line, stations).iter().map(|step| step.ahead).collect();
        gaps.sort_by(f64::total_cmp);
        let allowed = gaps.get(gaps.len() / 4).map_or(0.0, |gap| gap / 4.0).max(resolution(stations));
        if line.stray() <= allowed { Self::Two } else { Self::Three }
    }

    /// A warning if the stations are taken for an area, though they may be one line with a strong bend.
    pub fn doubt(stations: &[Position]) -> Option<String> {
        let line = Line::through(stations);
        let steps = steps(&line, stations);
        let winding = median(steps.iter().map(|step| step.aside / step.ahead).collect());
        let is_path = steps.len() >= 2 * FEWEST_STATIONS && is_single_file(&steps) && winding <= 1.5;
        (is_path && Self::of(stations) == Self::Three).then(|| {
            format!(
                "the receivers follow each other like a line, but stray up to {:.0} m from a straight one of {:.0} m, so \
                 the survey is taken as 3D. Give `dimensions` 2 if it is a line, or `dimensions` 3 if it is not",
                line.stray(),
                line.length()
            )
        })
    }
}

fn steps(line: &Line, stations: &[Position]) -> Vec<Step> {
    let step = |pair: &[(f64, usize)]| Step {
        ahead: pair[1].0 - pair[0].0,
        aside: (line.across(stations[pair[1].1]) - line.across(stations[pair[0].1])).abs(),
    };
    line.sorted(stations).windows(2).map(step).collect()
}

/// Whether no two stations stand side by side.
fn is_single_file(steps: &[Step]) -> bool {
    let gap = median(steps.iter().map(|step| step.ahead).collect());
    let is_side_by_side = |step: &Step| step.ahead <= gap / 4.0 && step.aside > 4.0 * step.ahead;
    steps.len() + 1 >= FEWEST_STATIONS && !steps.iter().any(is_side_by_side)
}
