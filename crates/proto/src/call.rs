//! A library call and its answer on the wire.

use std::sync::Arc;

use bytes::Bytes;
use redatum_error::{Error, ErrorKind, Result, bad_input, size};
use redatum_job::call::{Action, Answer, Call};
use redatum_ops::solve::{Iteration, Report, Stop};
use redatum_ops::{Field, KernelSpec};
use redatum_seismic::Survey;
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::{
    Diagnosis, Marchenko, Overburden, Probes, ScaleEstimate, Settings, TrueAmplitude, Wavefield,
};
use redatum_seismic::mdd::{self, Mdd, Method};

use crate::arrays::{Inflow, bytes_of, narrow};
use crate::graph::{self, Encoder};
use crate::v1::{self, call, report};

const STOPS: [(Stop, report::Stop); 5] = [
    (Stop::IterationLimit, report::Stop::IterationLimit),
    (Stop::Converged, report::Stop::Converged),
    (Stop::Exhausted, report::Stop::Exhausted),
    (Stop::Diverged, report::Stop::Diverged),
    (Stop::NoGain, report::Stop::NoGain),
];

/// A call that can be sent again and again.
pub struct Encoded {
    /// The first message.
    pub call: v1::Call,
    /// The arrays that follow it.
    pub data: Vec<Bytes>,
    /// The kernels that it needs.
    pub kernels: Vec<KernelSpec>,
}

/// Encodes a call whose fields are in standard order.
///
/// # Errors
/// If its operator's parts do not fit together.
pub fn encode(call: Call<'static>) -> Result<Encoded> {
    let mut graph = Encoder::default();
    let action = match &call.action {
        Action::Apply(operator) => graph.add(operator).map(|_| call::Action::Apply(v1::Empty {}))?,
        Action::DotTest(operator, seed) => graph.add(operator).map(|_| call::Action::DotTest(*seed))?,
        Action::Solve(operator, settings) => graph.add(operator).map(|_| call::Action::Solve((*settings).into()))?,
        Action::Mdd { mdd, kernel, virtual_sources } => {
            graph.kernels.push(*kernel);
            call::Action::Mdd(encode_mdd((*kernel).into(), mdd.settings(), virtual_sources))
        }
        Action::FindScale { kernel, probes: Probes { velocity, peak, batch }, .. } => {
            graph.kernels.push(*kernel);
            let kernel = Some((*kernel).into());
            call::Action::FindScale(v1::FindScale { kernel, velocity: *velocity, peak: *peak, batch: narrow(*batch) })
        }
        Action::Marchenko { marchenko, kernel, points } => {
            graph.kernels.push(*kernel);
            call::Action::Marchenko(encode_marchenko((*kernel).into(), marchenko.settings(), points))
        }
    };
    let (fields, data) = encode_fields(call.fields.into_owned());
    let call = v1::Call { graph: graph.nodes, fields, action: Some(action) };
    Ok(Encoded { call, data: [graph.weights, data].concat(), kernels: graph.kernels })
}

/// The memory that a call's weights take.
///
/// # Errors
/// If their shapes are out of range.
pub fn weight_bytes(call: &v1::Call) -> Result<u64> {
    total_bytes(graph::weights_of(&call.graph))
}

/// Reads a call, after refusing one that would take more than the `granted` bytes.
///
/// # Errors
/// If it is malformed or too large. `survey_of` fails for a kernel that is not held.
pub async fn decode(
    call: v1::Call,
    mut data: Inflow,
    granted: u64,
    survey_of: impl FnOnce(&v1::Kernel) -> Result<Survey>,
) -> Result<Call<'static>> {
    let ensure_fits = |needed: u64| {
        let message = || format!("the call needs {} of memory, but its job asked for {}", size(needed), size(granted));
        if needed <= granted { Ok(()) } else { Err(Error::new(ErrorKind::Resources, message())) }
    };
    let weights = weight_bytes(&call)?;
    ensure_fits(weights.saturating_add(total_bytes(&call.fields)?))?;
    let action = match call.action.ok_or_else(|| bad_input!("the call has no action that this release knows"))? {
        call::Action::Apply(_) => Action::Apply(graph::decode(call.graph, &mut data).await?),
        call::Action::DotTest(seed) => Action::DotTest(graph::decode(call.graph, &mut data).await?, seed),
        call::Action::Solve(solver) => Action::Solve(graph::decode(call.graph, &mut data).await?, solver.try_into()?),
        call::Action::Mdd(request) => {
            let (kernel, settings, virtual_sources) = decode_mdd(request)?;
            Action::Mdd {
                mdd: Arc::new(Mdd::new(survey_of(&kernel)?, settings)?),
                kernel: kernel.spec(),
                virtual_sources,
            }
        }
        call::Action::FindScale(v1::FindScale { kernel, velocity, peak, batch }) => {
            let kernel = kernel.unwrap_or_default();
            let probes = Probes { velocity, peak, batch: (batch as usize).clamp(1, Probes::COUNT) };
            Action::FindScale { survey: Arc::new(survey_of(&kernel)?), kernel: kernel.spec(), probes }
        }
        call::Action::Marchenko(request) => {
            let (kernel, settings, points) = decode_marchenko(request)?;
            Action::Marchenko {
                marchenko: Arc::new(Marchenko::new(survey_of(&kernel)?, settings)?),
                kernel: kernel.spec(),
                points,
            }
        }
    };
    ensure_fits(weights.saturating_add(action.bytes(call.fields.first().map_or(0, |field| field.columns as usize))?))?;
    Ok(Call { action, fields: decode_fields(&call.fields, data).await?.into() })
}

/// The first message of an answer, and the arrays that follow it.
pub fn encode_answer(answer: Answer) -> (v1::Answer, Vec<Bytes>) {
    let report = |report: Report| {
        let stop = STOPS.into_iter().find(|row| row.0 == report.stop).unwrap_or(STOPS[0]).1;
        v1::Report { residuals: report.residuals, stop: stop.into() }
    };
    let (fields, data) = encode_fields(answer.fields);
    let diagnosis = |Diagnosis { gain, best_factor, transmission }| v1::Diagnosis { gain, best_factor, transmission };
    let scale = |ScaleEstimate { scale, uncertainty, multiples }| v1::ScaleEstimate { scale, uncertainty, multiples };
    let answer = v1::Answer {
        fields,
        reports: answer.reports.into_iter().map(report).collect(),
        mismatch: answer.mismatch,
        diagnoses: answer.diagnoses.into_iter().map(diagnosis).collect(),
        scale: answer.scale.map(scale),
    };
    (answer, data)
}

/// Reads an answer.
///
/// # Errors
/// If its data does not arrive whole.
pub async fn decode_answer(answer: v1::Answer, data: Inflow) -> Result<Answer> {
    let report = |report: v1::Report| {
        let stop = STOPS.into_iter().find(|row| row.1 == report.stop()).unwrap_or(STOPS[0]).0;
        Report::new(report.residuals, stop)
    };
    let fields = decode_fields(&answer.fields, data).await?;
    let diagnosis = |v1::Diagnosis { gain, best_factor, transmission }| Diagnosis { gain, best_factor, transmission };
    let scale = |v1::ScaleEstimate { scale, uncertainty, multiples }| ScaleEstimate { scale, uncertainty, multiples };
    Ok(Answer {
        fields,
        reports: answer.reports.into_iter().map(report).collect(),
        mismatch: answer.mismatch,
        diagnoses: answer.diagnoses.into_iter().map(diagnosis).collect(),
        scale: answer.scale.map(scale),
    })
}

fn encode_fields(fields: Vec<Field>) -> (Vec<v1::Array>, Vec<Bytes>) {
    fields.into_iter().map(|field| (v1::Array::from(&field), bytes_of(Arc::new(field), |field| field))).unzip()
}

async fn decode_fields(arrays: &[v1::Array], mut data: Inflow) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    for array in arrays {
        fields.push(data.field(array).await?);
    }
    data.finish().await.map(|()| fields)
}

fn total_bytes<'a>(arrays: impl IntoIterator<Item = &'a v1::Array>) -> Result<u64> {
    arrays.into_iter().try_fold(0_u64, |bytes, array| Ok(bytes.saturating_add(array.bytes()?)))
}

pub(crate) fn encode_marchenko(kernel: v1::Kernel, settings: &Settings, points: &[Position]) -> v1::Marchenko {
    v1::Marchenko {
        kernel: Some(kernel),
        points: points.as_flattened().into(),
        // A recipe states any other overburden beside this.
        velocity: settings.overburden.velocity().unwrap_or(0.0),
        window_offset: settings.window_offset,
        window_taper: narrow(settings.window_taper),
        edge_taper: settings.edge_taper,
        solver: Some(settings.solver.into()),
        save: settings.save.iter().map(ToString::to_string).collect(),
        scale: Some(settings.scale),
        true_amplitude_of_first_arrivals: settings.true_amplitude.map(|kind| kind == TrueAmplitude::OfFirstArrivals),
    }
}

pub(crate) fn decode_marchenko(request: v1::Marchenko) -> Result<(v1::Kernel, Settings, Vec<Position>)> {
    let settings = Settings {
        overburden: Overburden::Constant(request.velocity),
        window_offset: request.window_offset,
        window_taper: request.window_taper as usize,
        edge_taper: request.edge_taper,
        solver: request.solver.unwrap_or_default().try_into()?,
        save: request.save.iter().map(|name| named(&Wavefield::ALL, name)).collect::<Result<_>>()?,
        scale: request.scale.unwrap_or(1.0),
        true_amplitude: request.true_amplitude_of_first_arrivals.map(|are_first_arrivals| {
            if are_first_arrivals { TrueAmplitude::OfFirstArrivals } else { TrueAmplitude::OfAnalyticWaves }
        }),
    };
    Ok((request.kernel.unwrap_or_default(), settings, positions(&request.points)?))
}

pub(crate) fn encode_mdd(kernel: v1::Kernel, settings: &mdd::Settings, virtual_sources: &[usize]) -> v1::Mdd {
    let mdd::Settings { method, iterations, tolerance, stabilise, damping, source_taper, causal, psf } = *settings;
    let (kernel, method, iterations) = (Some(kernel), method.to_string(), iterations.map(narrow));
    let virtual_sources = virtual_sources.iter().copied().map(narrow).collect();
    v1::Mdd { kernel, virtual_sources, method, iterations, tolerance, stabilise, damping, source_taper, causal, psf }
}

pub(crate) fn decode_mdd(request: v1::Mdd) -> Result<(v1::Kernel, mdd::Settings, Vec<usize>)> {
    let v1::Mdd {
        kernel,
        virtual_sources,
        method,
        iterations,
        tolerance,
        stabilise,
        damping,
        source_taper,
        causal,
        psf,
    } = request;
    let (method, iterations) = (named(&Method::ALL, &method)?, iterations.map(|count| count as usize));
    let settings = mdd::Settings { method, iterations, tolerance, stabilise, damping, source_taper, causal, psf };
    Ok((kernel.unwrap_or_default(), settings, virtual_sources.into_iter().map(|point| point as usize).collect()))
}

pub(crate) fn positions(coordinates: &[f64]) -> Result<Vec<Position>> {
    match coordinates.as_chunks() {
        (positions, []) => Ok(positions.into()),
        _ => Err(bad_input!("{} coordinates do not make positions of three", coordinates.len())),
    }
}

pub(crate) fn named<T: Copy + ToString>(choices: &[T], name: &str) -> Result<T> {
    choices
        .iter()
        .copied()
        .find(|choice| choice.to_string() == name)
        .ok_or_else(|| bad_input!("this release knows no {name:?}"))
}

impl From<Iteration> for v1::Iteration {
    fn from(Iteration { number, residual, active_columns, .. }: Iteration) -> Self {
        Self { number: narrow(number), residual, active_columns: narrow(active_columns) }
    }
}

impl From<v1::Iteration> for Iteration {
    fn from(iteration: v1::Iteration) -> Self {
        Self::new(iteration.number as usize, iteration.residual, iteration.active_columns as usize)
    }
}
