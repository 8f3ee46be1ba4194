//! Which stations a kernel gets, and in what order.

use redatum_error::{Result, bad_input, ensure, warn};
use redatum_seismic::geometry::{Position, colocation_tolerance, distance, match_stations, show};
use redatum_store::table::Positions;

/// The share of all stations that must have both a source and a receiver for the others to count as gaps.
const MOSTLY: f64 = 0.75;

/// A source or a receiver of the kernel.
#[derive(Clone, Copy)]
pub(super) struct Station {
    pub position: Position,
    /// In the input, unless nothing was recorded there.
    pub index: Option<usize>,
}

/// The kernel's sources, then its receivers.
pub(super) type Roles = [Vec<Station>; 2];

pub(super) fn numbered(positions: &[Position]) -> Vec<Station> {
    positions.iter().enumerate().map(|(index, &position)| Station { position, index: Some(index) }).collect()
}

pub(super) fn positions(stations: &[Station]) -> Vec<Position> {
    stations.iter().map(|station| station.position).collect()
}

/// Gives sources and receivers one list of stations, in the order of the role with the index `leader`. `None` if too
/// few of them stand together, unless the pairing is `forced`.
pub(super) fn pair(roles: &Roles, leader: usize, tolerance: Option<f64>, forced: bool) -> Option<Roles> {
    let (leaders, others) = (&roles[leader], &roles[1 - leader]);
    let colocated = colocation_tolerance(&positions(&roles[1]));
    let matches = match_stations(&positions(leaders), &positions(others), tolerance.unwrap_or(0.0).max(colocated));
    let matched = matches.iter().flatten().count();
    if matched == 0 || !forced && (matched as f64) < MOSTLY * (leaders.len() + others.len() - matched) as f64 {
        return None;
    }
    let (gap, mut taken) = (|station: Station| Station { index: None, ..station }, vec![false; others.len()]);
    matches.iter().flatten().for_each(|&other| taken[other] = true);
    let first = leaders.iter().zip(&matches).map(|(&one, other)| [one, other.map_or(gap(one), |other| others[other])]);
    let rest = others.iter().zip(taken).filter(|(_, taken)| !taken).map(|(&other, _)| [gap(other), other]);
    let (mut paired, mut farthest) = (Roles::default(), 0.0_f64);
    for mut both in first.chain(rest) {
        both.rotate_left(leader);
        let [mut source, receiver] = both;
        let apart = distance(source.position, receiver.position);
        if apart > colocated {
            (source.position, farthest) = (receiver.position, farthest.max(apart));
        }
        paired[0].push(source);
        paired[1].push(receiver);
    }
    if farthest > 0.0 {
        warn!("sources are taken to stand at their receivers, from which they lie up to {farthest:.2} m");
    }
    Some(paired)
}

/// For each position of a list, the station that stands there in plan.
pub(super) fn find(list: &Positions, stations: &[Station], tolerance: f64) -> Vec<Option<Station>> {
    find_by(list, stations, tolerance, |[x, y, _]| [x, if list.has_y { y } else { 0.0 }, 0.0])
}

/// For each position of a list, the station that stands there and at that depth.
pub(super) fn find_in_space(list: &Positions, stations: &[Station], tolerance: f64) -> Vec<Option<Station>> {
    find_by(list, stations, tolerance, |[x, y, z]| [x, if list.has_y { y } else { 0.0 }, z])
}

fn find_by(
    list: &Positions,
    stations: &[Station],
    tolerance: f64,
    compared: impl Fn(Position) -> Position,
) -> Vec<Option<Station>> {
    let [wanted, known] = [list.positions.clone(), positions(stations)].map(|all| all.into_iter().map(&compared));
    let matches = match_stations(&wanted.collect::<Vec<_>>(), &known.collect::<Vec<_>>(), tolerance);
    matches.into_iter().map(|found| found.map(|index| stations[index])).collect()
}

/// Keeps the stations of a list, in its order.
pub(super) fn keep_listed(roles: &Roles, list: &Positions, tolerance: Option<f64>) -> Result<Roles> {
    let tolerance = tolerance.unwrap_or(0.0).max(colocation_tolerance(&positions(&roles[1])));
    let [sources, receivers] = roles.each_ref().map(|stations| find(list, stations, tolerance));
    if let Some(index) = sources.iter().zip(&receivers).position(|found| matches!(found, (None, None))) {
        return Err(bad_input!(
            "station {index} of `stations`, at {}, is listed twice, or is not within {tolerance:.2} m of a source or a \
             receiver. Correct it, or raise `match_tolerance`",
            show(list.positions[index])
        ));
    }
    let kept: Roles = [sources, receivers].map(|found| found.into_iter().flatten().collect());
    ensure!(kept.iter().all(|role| !role.is_empty()), "`stations` must keep at least one source and one receiver");
    Ok(kept)
}
