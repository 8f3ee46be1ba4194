//! The surface that the focal points lie on.

use redatum_error::{Result, bad_input, ensure};

use crate::geometry::{Dimensions, Footprint, Position, check_positions, match_stations, nearest_in_plan, show};

/// Points that are compared with all others.
const SAMPLED: usize = 2000;
/// No datum rises by more than this for each metre in plan.
const STEEPEST: f64 = 2.0;

/// The area, or under a 2D line the length, that each focal point stands for.
///
/// # Errors
/// If the points lie on no one surface that the stations look down on.
pub fn focal_areas(points: &[Position], stations: &[Position]) -> Result<Vec<f64>> {
    ensure_one_surface(points)?;
    let dimensions = Dimensions::of(points);
    ensure!(
        points.len() > 1 && dimensions as u8 >= Dimensions::of(stations) as u8,
        "the {} focal point(s) span no surface, and MDD integrates over one. Run marchenko on a grid, or give `weights`",
        points.len()
    );
    Footprint::new(points, dimensions)?.weights(points)
}

/// Refuses points at several depths below one place.
pub(super) fn ensure_one_surface(points: &[Position]) -> Result<()> {
    check_positions(points, "focal point")?;
    for (index, &[x, y, z]) in points.iter().enumerate().step_by(points.len().div_ceil(SAMPLED)) {
        let is_steep = |other: &Position| (other[2] - z).abs() > STEEPEST * (other[0] - x).hypot(other[1] - y);
        if let Some(other) = points.iter().position(is_steep) {
            return Err(bad_input!(
                "the focal points lie on no one surface: point {index} is at {} and point {other} at {}. Run marchenko \
                 for one depth or horizon at a time; `redatum image` takes many depths",
                show(points[index]),
                show(points[other])
            ));
        }
    }
    Ok(())
}

/// The index among the focal `points` of each virtual source, to within a centimetre.
///
/// # Errors
/// Naming the first that is no focal point, and the nearest that is.
pub fn find_virtual_sources(wanted: &[Position], points: &[Position]) -> Result<Vec<usize>> {
    check_positions(wanted, "virtual source")?;
    let missing = |index: usize| {
        let nearest = show(points[nearest_in_plan(points, wanted[index])]);
        bad_input!(
            "virtual source {index}, at {}, is not one of the focal points, or is listed twice; the nearest is at {nearest}",
            show(wanted[index])
        )
    };
    match_stations(wanted, points, 0.01)
        .into_iter()
        .enumerate()
        .map(|(index, found)| found.ok_or_else(|| missing(index)))
        .collect()
}
