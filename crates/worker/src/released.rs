//! The calls `marchenko` and `mdd` of the first release, translated into the settings and inputs of those methods.

use std::collections::HashMap;

use ndarray::Array3;
use redatum_error::{Result, bad_input, ensure};
use redatum_job::{Context, Given, Planned, SomeGathers};
use redatum_methods::Command;
use redatum_ops::solve::SolverSettings;
use redatum_proto::v1;
use redatum_store::Silent;
use redatum_store::table::Positions;

use crate::peers::Leader;

/// A method, with the names of the arrays that its call is answered with, in their order.
pub(crate) struct Translated<'a> {
    pub planned: Planned<'a>,
    pub answered: Vec<String>,
}

/// Its one field is the direct waves `[point, station, time]`.
pub(crate) fn marchenko<'a>(
    leader: &'a Leader<'a>,
    call: v1::Marchenko,
    fields: Vec<Array3<f32>>,
) -> Result<Translated<'a>> {
    let (positions, []) = call.points.as_chunks() else {
        return Err(bad_input!("{} coordinates do not make positions of three", call.points.len()));
    };
    ensure!(!call.save.is_empty(), "no wavefield is to be saved");
    // Its default stop was a residual of 0.01 or 30 iterations, and nothing else.
    let solver = SolverSettings::try_from(call.solver.unwrap_or_default())?.with_explicit_stop();
    solver.check()?;
    let mut settings = vec![
        ("velocity", call.velocity.to_string()),
        ("window_offset", call.window_offset.to_string()),
        ("window_taper", call.window_taper.to_string()),
        ("edge_taper", call.edge_taper.to_string()),
        ("solver", solver.solver.to_string()),
        ("iterations", solver.max_iterations().to_string()),
        ("damping", solver.damping.to_string()),
    ];
    settings.extend(solver.tolerance.map(|tolerance| ("tolerance", tolerance.to_string())));
    settings.extend(call.save.iter().map(|name| ("save", name.clone())));
    let traces = only(fields, "Marchenko needs the direct waves")?;
    let count = traces.dim().0;
    let given = [
        ("kernel", Given::Kernel(leader.worker.shelf.store(&call.kernel.unwrap_or_default())?.into())),
        ("points", Given::Positions(Positions { positions: positions.into(), has_y: true })),
        ("direct", Given::Gathers(Box::new(SomeGathers { count, indices: (0..count).collect(), traces }))),
    ];
    Ok(Translated { planned: plan(leader, "marchenko", settings, given)?, answered: call.save })
}

/// Its one field is the up-going field `[virtual source, station, time]`.
pub(crate) fn mdd<'a>(leader: &'a Leader<'a>, call: v1::Mdd, fields: Vec<Array3<f32>>) -> Result<Translated<'a>> {
    const METHODS: [&str; 3] = ["adjoint", "per_frequency", "reciprocal"];
    ensure!(
        call.method == "inverse" || METHODS.contains(&call.method.as_str()),
        "this release knows no {:?}",
        call.method
    );
    let switches = [("stabilise", call.stabilise), ("causal", call.causal), ("psf", call.psf)];
    let switches = switches.into_iter().chain(METHODS.map(|method| (method, call.method == method)));
    let mut settings: Vec<_> = switches.map(|(name, is_set)| (name, is_set.to_string())).collect();
    let numbers = [
        ("iterations", call.iterations.map(f64::from)),
        ("tolerance", call.tolerance),
        ("damping", call.damping),
        ("source_taper", call.source_taper),
    ];
    settings.extend(numbers.into_iter().filter_map(|(name, value)| Some((name, value?.to_string()))));
    let kernel = leader.worker.shelf.store(&call.kernel.unwrap_or_default())?;
    let indices: Vec<_> = call.virtual_sources.iter().map(|&point| point as usize).collect();
    let traces = only(fields, "MDD needs the up-going field of each virtual source")?;
    ensure!(traces.dim().0 == indices.len(), "MDD needs the up-going field of each virtual source");
    let up = SomeGathers { count: kernel.survey().receivers.len(), indices: indices.clone(), traces };
    let given = [
        ("down", Given::Kernel(kernel.into())),
        ("up", Given::Gathers(Box::new(up))),
        ("sources_at", Given::Indices(indices)),
    ];
    let answered = ["reflectivity"].into_iter().chain(call.psf.then_some("psf")).map(String::from).collect();
    Ok(Translated { planned: plan(leader, "mdd", settings, given)?, answered })
}

fn only(mut fields: Vec<Array3<f32>>, need: &str) -> Result<Array3<f32>> {
    fields.pop().ok_or_else(|| bad_input!("{need}"))
}

fn plan<'a>(
    leader: &'a Leader<'a>,
    method: &str,
    mut settings: Vec<(&str, String)>,
    given: [(&'static str, Given<'a>); 3],
) -> Result<Planned<'a>> {
    settings.extend(given.iter().map(|&(name, _)| (name, name.into())));
    let given: HashMap<_, _> = given.into_iter().map(|(name, value)| (name.into(), value)).collect();
    let command = Command::named(method)?;
    command.plan(&command.parse(&settings)?, Context { given, workers: None, loaded: leader, progress: &Silent })
}
