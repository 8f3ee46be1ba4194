//! A call of the operator algebra, and any answer, on the wire.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use redatum_error::{Error, ErrorKind, Result, bad_input, size};
use redatum_job::call::{Action, Answer, Call};
use redatum_ops::solve::{Iteration, Report, Stop};
use redatum_ops::{Field, KernelSpec};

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

impl Encoded {
    /// The same call for some of the columns, of which all its fields have equally many. No array is copied.
    #[must_use]
    pub fn columns(&self, columns: Range<usize>) -> Self {
        let (mut call, mut data) = (self.call.clone(), self.data.clone());
        // The fields come last, after the weights.
        for (field, bytes) in call.fields.iter_mut().rev().zip(data.iter_mut().rev()) {
            let column = bytes.len() / field.columns as usize;
            *bytes = bytes.slice(columns.start * column..columns.end * column);
            field.columns = narrow(columns.len());
        }
        Self { call, data, kernels: self.kernels.clone() }
    }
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

/// Refuses a call that takes more than the bytes that its job was `granted`.
///
/// # Errors
/// Saying how much it needs.
pub fn ensure_granted(needed: u64, granted: u64) -> Result<()> {
    let message = || format!("the call needs {} of memory, but its job asked for {}", size(needed), size(granted));
    if needed <= granted { Ok(()) } else { Err(Error::new(ErrorKind::Resources, message())) }
}

/// Reads a call of the algebra, after refusing one that would take more than the `granted` bytes.
///
/// # Errors
/// If it is malformed or too large.
pub async fn decode(call: v1::Call, mut data: Inflow, granted: u64) -> Result<Call<'static>> {
    let weights = weight_bytes(&call)?;
    ensure_granted(weights.saturating_add(total_bytes(&call.fields)?), granted)?;
    let action = match call.action {
        Some(call::Action::Apply(_)) => Action::Apply(graph::decode(call.graph, &mut data).await?),
        Some(call::Action::DotTest(seed)) => Action::DotTest(graph::decode(call.graph, &mut data).await?, seed),
        Some(call::Action::Solve(solver)) => {
            Action::Solve(graph::decode(call.graph, &mut data).await?, solver.try_into()?)
        }
        Some(call::Action::Method(_) | call::Action::Marchenko(_) | call::Action::Mdd(_)) | None => {
            return Err(bad_input!("the call has no action that this release knows"));
        }
    };
    let columns = call.fields.first().map_or(0, |field| field.columns as usize);
    ensure_granted(weights.saturating_add(action.bytes(columns)?), granted)?;
    Ok(Call { action, fields: decode_fields(&call.fields, data).await?.into() })
}

/// The first message of an answer, and the arrays that follow it.
pub fn encode_answer(answer: Answer) -> (v1::Answer, Vec<Bytes>) {
    let report = |report: Report| {
        let stop = STOPS.into_iter().find(|row| row.0 == report.stop).unwrap_or(STOPS[0]).1;
        v1::Report { residuals: report.residuals, stop: stop.into() }
    };
    let (fields, data) = encode_fields(answer.fields);
    let reports = answer.reports.into_iter().map(report).collect();
    (v1::Answer { fields, reports, mismatch: answer.mismatch, ..v1::Answer::default() }, data)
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
    Ok(Answer { fields, reports: answer.reports.into_iter().map(report).collect(), mismatch: answer.mismatch })
}

/// The shapes of some fields in standard order, and their bytes.
pub fn encode_fields(fields: Vec<Field>) -> (Vec<v1::Array>, Vec<Bytes>) {
    fields.into_iter().map(|field| (v1::Array::from(&field), bytes_of(Arc::new(field), |field| field))).unzip()
}

/// Reads the fields of these shapes, which are the rest of a stream.
///
/// # Errors
/// If the stream holds more or less.
pub async fn decode_fields(arrays: &[v1::Array], mut data: Inflow) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    for array in arrays {
        fields.push(data.field(array).await?);
    }
    data.finish().await.map(|()| fields)
}

/// The memory that fields of these shapes take.
///
/// # Errors
/// If a shape is out of range.
pub fn total_bytes<'a>(arrays: impl IntoIterator<Item = &'a v1::Array>) -> Result<u64> {
    arrays.into_iter().try_fold(0_u64, |bytes, array| Ok(bytes.saturating_add(array.bytes()?)))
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
