//! Operators on several fields at once, and drawing the wavefields of a finished solve.

use ndarray::{Array3, ArrayView3, Axis};
use redatum_error::Result;
use redatum_kernel::Buffer;
use redatum_ops::parallel::InParallel;
use redatum_ops::{Evaluator, Operator, Plan, Port, Space};

use super::Wavefield;

/// The floats that one thread copies.
const COPIED_AT_A_TIME: usize = 1 << 18;

/// Operators on one input, one above the other.
pub(super) fn stack(operators: impl IntoIterator<Item = Operator>) -> Operator {
    Operator::blocks(operators.into_iter().map(|operator| [operator]))
}

/// For each of these fields, the operator that picks it from among them.
pub(super) fn parts<const N: usize>(spaces: [Space; N]) -> [Operator; N] {
    std::array::from_fn(|part| {
        let pick = |(index, &space)| {
            if index == part { Operator::identity(space) } else { Operator::zero(space, spaces[part]) }
        };
        Operator::blocks([spaces.iter().enumerate().map(pick)])
    })
}

/// An operator on one field, applied to each of two.
pub(super) fn on_both(operator: &Operator) -> Operator {
    on_each([operator.clone(), operator.clone()])
}

/// Two operators on one space, each applied to one of two fields.
pub(super) fn on_each(operators: [Operator; 2]) -> Operator {
    match operators[0].domain() {
        Ok(domain) => stack(operators.iter().zip(parts([domain[0]; 2])).map(|(operator, part)| operator * part)),
        // It carries its error on to whoever plans it.
        Err(_) => operators[0].clone(),
    }
}

/// The 2 nt − 1 samples around t = 0, in the order of time.
pub(super) fn centred(time: Space, nt: usize) -> Operator {
    Operator::restrict_samples(time, (1..2 * nt).map(|step| (time.samples + step - nt) % time.samples))
}

/// Runs the plan of each wavefield, which has so many traces, on each point's `direct[point, receiver, time]`, single
/// scattering and solution, laid end to end.
pub(super) fn draw(
    evaluator: &mut Evaluator<'_>,
    plans: Vec<(Wavefield, usize, Plan)>,
    direct: ArrayView3<'_, f32>,
    single_scattering: &[Buffer<f32>],
    solutions: Vec<Buffer<f32>>,
) -> Result<Vec<(Wavefield, Array3<f32>)>> {
    let points = direct.dim().0;
    let empty = |(field, traces, plan): &(Wavefield, usize, Plan)| {
        (*field, Array3::zeros((points, *traces, plan.output().floats() / traces)))
    };
    let mut wavefields: Vec<_> = plans.iter().map(empty).collect();
    let mut state = Buffer::default();
    for (column, solution) in solutions.into_iter().enumerate() {
        let wave = direct.index_axis(Axis(0), column).to_slice().expect("standard order");
        let parts = [wave, &single_scattering[column], &solution];
        let state = state.scratch(parts.iter().map(|part| part.len()).sum())?;
        let mut rest = &mut *state;
        for part in parts {
            let pieces = rest.split_off_mut(..part.len()).expect("sized above").chunks_mut(COPIED_AT_A_TIME);
            pieces.zip(part.chunks(COPIED_AT_A_TIME)).par_for_each(|(to, from)| to.copy_from_slice(from));
        }
        for ((_, traces), (_, _, plan)) in wavefields.iter_mut().zip(&plans) {
            let output = traces.index_axis_mut(Axis(0), column).into_slice().expect("standard order");
            evaluator.run(plan, &mut [(&*state, output)], |(input, output)| Port { column, input, output })?;
        }
    }
    Ok(wavefields)
}
