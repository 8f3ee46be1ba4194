//! A velocity model under a survey, by what its file says and what the user says.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure, warn};
use redatum_seismic::Survey;
use redatum_seismic::eikonal::{Ground, Medium, VelocityModel};
use redatum_seismic::geometry::{Dimensions, Position};
use redatum_seismic::marchenko::Overburden;
use redatum_store::digest;

use super::lattice::{Place, ROUNDING};
use super::stated::{Nodes, StatedModel};
use super::{Amplitudes, ModelGrid, direction_names, listed, velocities};

const AXES: [char; 3] = ['x', 'y', 'z'];
/// The largest slope dy/dx of a line along which x and distance differ by less than 1%.
const NEARLY_ALONG_X: f64 = 0.14;

pub(super) fn place(
    path: &Path,
    mut stated: StatedModel,
    grid: &ModelGrid,
    survey: &Survey,
    amplitudes: Amplitudes,
) -> Result<Overburden> {
    let name = path.display().to_string();
    let (nx, ny, nz) = stated.values.dim();
    ensure!(
        ny > 1 || survey.dimensions == Dimensions::Two,
        "it is a section of {nx} by {nz} nodes, which is no model of a 3D survey. A cube in SEG-Y or SU needs \
         coordinates, inline and crossline numbers, or `model_shape`"
    );
    let (origin, spacing) = origin_and_spacing(&name, &stated, grid)?;
    let are_units_known = velocities::convert(&mut stated.values, &stated.units, &name)?;
    let mut velocities = std::mem::take(&mut stated.values);
    if !velocities.is_standard_layout() {
        velocities = velocities.as_standard_layout().into_owned();
    }
    let values = digest(velocities.as_slice().expect("standard order"));
    let mut text = format!("{:?} nodes from {origin:?} every {spacing:?} m, digest {values:016x}", velocities.shape());
    let ground = Ground::under_blanks(&mut velocities);
    let mut model = VelocityModel::new(velocities, origin, spacing)?;

    let mut doubts = Vec::from_iter(model.check_spacing());
    if !are_units_known {
        doubts.extend(model.check_velocities()?);
    }
    if !stated.knows_depth && grid.axes.is_empty() {
        doubts.extend(model.check_layering());
    }
    let corner = Place { x: origin[0], y: origin[1] };
    let stations = &survey.receivers;
    let turn = match stated.rotation {
        Some(angle) if ny > 1 => Some((corner, angle)),
        Some(angle) if grid.origin.is_empty() => {
            let [x, y] = [0, 1].map(|axis| stated.nodes[axis].first.unwrap_or(stations[0][axis]));
            let corner = Place { x, y };
            doubts.extend(check_beside(corner, angle, stations, spacing[0]));
            Some((corner, angle))
        }
        _ if ny > 1 => None,
        _ => {
            let is_stated = stated.nodes[0].first.is_some() && grid.origin.is_empty();
            let covered = origin[0] - spacing[0] / 2.0..=origin[0] + (nx as f64 - 0.5) * spacing[0];
            match meaning_of_x(covered, is_stated, stations) {
                Meaning::Usual => None,
                Meaning::SurveysX => Some((corner, 0.0)),
                Meaning::Doubtful => {
                    doubts.push(format!(
                        "the line does not run exactly along x, so the model's x is taken as the distance from the first \
                         station. If it is the survey's x, subtract that station's {} m from `model_origin`",
                        stations[0][0]
                    ));
                    None
                }
            }
        }
    };
    if let Some((corner, angle)) = turn {
        model = model.rotated([corner.x, corner.y], angle);
        text += &format!(", turned by {:.6} degrees about ({}, {})", angle.to_degrees(), corner.x, corner.y);
    }
    if grid.spacing.is_empty() || grid.origin.is_empty() {
        tracing::info!("the velocity model covers {}", model.extent());
    }
    let (medium, doubt) = match amplitudes {
        Amplitudes::OfRays => Medium::new(model, ground, survey),
        Amplitudes::OfStraightRays => (Medium::with_straight_rays(model, survey), None),
    };
    doubts.iter().chain(&doubt).for_each(|doubt| warn!("{name}: {doubt}"));
    Ok(Overburden::Model(Arc::new(medium), text))
}

/// The flags go before the file, with a warning where they move a node.
fn origin_and_spacing(name: &str, stated: &StatedModel, grid: &ModelGrid) -> Result<([f64; 3], [f64; 3])> {
    let names = direction_names(if stated.is_section { 2 } else { 3 });
    let given = |values: &[f64], flag: &str, unused: f64| match (values, stated.is_section) {
        (&[], _) => Ok(None),
        (&[all], _) => Ok(Some([all; 3])),
        (&[x, z], true) => Ok(Some([x, unused, z])),
        (&[x, y, z], false) => Ok(Some([x, y, z])),
        _ => Err(bad_input!("`model_{flag}` must give {}", listed(names))),
    };
    let given_origin = given(&grid.origin, "origin", 0.0)?;
    let given_spacing = given(&grid.spacing, "spacing", 1.0)?;
    let mut origin = given_origin.unwrap_or([0.0; 3]);
    let mut spacing = given_spacing.unwrap_or([1.0; 3]);
    let mut contradictions = Vec::new();
    let shape = stated.values.shape();
    for axis in (0..3).filter(|&axis| axis != 1 || shape[1] > 1) {
        let Nodes { first, spacing: own } = stated.nodes[axis];
        let direction = AXES[axis];
        match (given_spacing, own) {
            (None, None) => {
                return Err(bad_input!("it does not state its spacing along {direction}; give `model_spacing`"));
            }
            (None, Some(own)) => spacing[axis] = own,
            (Some(_), Some(own)) if (own - spacing[axis]).abs() * shape[axis] as f64 > ROUNDING * own => {
                contradictions.push(format!("a spacing of {own} m along {direction}, not {}", spacing[axis]));
            }
            (Some(_), _) => {}
        }
        match (given_origin, first) {
            (None, Some(own)) => origin[axis] = own,
            (Some(_), Some(own)) if (own - origin[axis]).abs() > ROUNDING * spacing[axis] => {
                contradictions.push(format!("an origin of {own} m in {direction}, not {}", origin[axis]));
            }
            _ => {}
        }
    }
    if !contradictions.is_empty() {
        warn!(
            "{name} states {}. `model_spacing` and `model_origin` are used; leave them out, unless the file is wrong",
            contradictions.join(", and ")
        );
    }
    Ok((origin, spacing))
}

/// What the x of a section measures.
enum Meaning {
    /// The survey's x under a line exactly along x, and otherwise the distance from the first station.
    Usual,
    /// The survey's x, under a line that runs nearly along x.
    SurveysX,
    /// Either would fit, and they differ. The usual meaning holds.
    Doubtful,
}

/// For a section whose x has the `covered` range, which `is_stated` by its file or else by a flag.
fn meaning_of_x(covered: RangeInclusive<f64>, is_stated: bool, stations: &[Position]) -> Meaning {
    let offsets = stations.iter().map(|&[x, y, _]| Place { x: x - stations[0][0], y: y - stations[0][1] });
    let line = offsets.max_by(|a, b| a.length().total_cmp(&b.length())).unwrap_or_default();
    let is_skew = line.y.abs() > 1e-3 * line.length() && line.y.abs() < NEARLY_ALONG_X * line.x.abs();
    let covers_distances = covered.contains(&0.0) && covered.contains(&line.length());
    if !is_skew || !stations.iter().all(|station| covered.contains(&station[0])) {
        Meaning::Usual
    } else if is_stated || !covers_distances {
        Meaning::SurveysX
    } else if stations[0][0].abs() > 1.0 {
        Meaning::Doubtful
    } else {
        Meaning::Usual
    }
}

/// A warning if the stations stand well to the side of a section that begins at `corner`.
fn check_beside(corner: Place, angle: f64, stations: &[Position], spacing: f64) -> Option<String> {
    let across = Place { x: angle.cos(), y: angle.sin() }.turned();
    let aside = stations.iter().map(|&[x, y, _]| Place { x, y }.minus(corner).dot(across).abs()).fold(0.0, f64::max);
    (aside > (5.0 * spacing).max(100.0)).then(|| format!("stations lie up to {aside:.0} m to the side of this section"))
}
