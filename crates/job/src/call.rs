//! One request of the operator algebra, which runs the same in this process and in a worker.

use std::borrow::Cow;

use redatum_error::Result;
use redatum_ops::solve::{Observer, Report, SolverSettings, System};
use redatum_ops::{Evaluator, Field, Layout, Operator, Plan, Space};

/// What to do with a call's fields.
#[derive(Clone)]
pub enum Action {
    /// A x
    Apply(Operator),
    /// Takes no fields, but a seed.
    DotTest(Operator, u64),
    /// A x = b
    Solve(Operator, SolverSettings),
}

/// An action with its input.
#[derive(Clone)]
pub struct Call<'a> {
    /// What to do.
    pub action: Action,
    /// What to do it with.
    pub fields: Cow<'a, [Field]>,
}

/// What a call gave; each action fills its own part.
#[derive(Debug, Default)]
pub struct Answer {
    /// The result.
    pub fields: Vec<Field>,
    /// How each column's iteration went.
    pub reports: Vec<Report>,
    /// Of a dot test.
    pub mismatch: f64,
}

impl Answer {
    /// The answer for all columns, from those for each run of them.
    pub fn join(parts: Vec<Self>) -> Self {
        let columns = |index: usize| parts.iter().map(|part| part.fields[index].columns()).sum();
        let first = parts.first().map_or(&[][..], |part| &part.fields);
        let mut fields: Vec<_> =
            first.iter().enumerate().map(|(index, field)| Field::zeros(columns(index), field.space())).collect();
        let mut free: Vec<_> = fields.iter_mut().filter_map(Field::floats_mut).collect();
        let mut reports = Vec::new();
        for part in parts {
            for (free, floats) in free.iter_mut().zip(part.fields.iter().filter_map(Field::floats)) {
                free.split_off_mut(..floats.len()).expect("sized above").copy_from_slice(floats);
            }
            reports.extend(part.reports);
        }
        Self { fields, reports, mismatch: 0.0 }
    }
}

impl Action {
    /// The most memory that it takes for this many columns, its input and answer included, and the scratch space of
    /// one thread. Nothing large is allocated to find out.
    ///
    /// # Errors
    /// If the operator's parts do not fit together, or the settings do not suit it.
    pub fn bytes(&self, columns: usize) -> Result<u64> {
        let whole = |spaces: &[Space]| spaces.iter().map(|space| space.bytes(1)).sum::<u64>();
        let applying = |operator: &Operator| -> Result<(u64, u64)> {
            let plan = Plan::new(operator, &Layout::full(operator.domain()?))?;
            let per_column =
                plan.bytes_per_column().saturating_add(2 * (whole(operator.domain()?) + whole(operator.range()?)));
            Ok((per_column, plan.bytes_per_thread()))
        };
        let (columns, (per_column, scratch)) = match self {
            Self::Apply(operator) => (columns, applying(operator)?),
            Self::DotTest(operator, _) => {
                let (forward, adjoint) = (applying(operator)?, applying(&operator.adjoint())?);
                (operator.columns()?.unwrap_or(1), (forward.0.saturating_add(adjoint.0), forward.1.max(adjoint.1)))
            }
            Self::Solve(operator, settings) => {
                let solving = System::new(operator, &Layout::full(operator.range()?), *settings)?.bytes_per_column();
                let (per_column, scratch) = applying(operator)?;
                (columns, (per_column.saturating_add(solving), scratch))
            }
        };
        Ok(per_column.saturating_mul(columns as u64).saturating_add(scratch))
    }

    /// A word for it in a list of jobs.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Apply(_) => "apply",
            Self::DotTest(..) => "dot test",
            Self::Solve(..) => "solve",
        }
    }
}

impl Call<'_> {
    /// The most memory that it takes.
    ///
    /// # Errors
    /// If the operator's parts do not fit together, or the settings do not suit it.
    pub fn bytes(&self) -> Result<u64> {
        let given = self.fields.iter().map(|field| field.space().bytes(field.columns())).sum();
        Ok(self.action.bytes(self.fields.first().map_or(0, Field::columns))?.max(given))
    }

    /// The number of its columns, if any of them can be computed apart from the others.
    ///
    /// # Errors
    /// If the operator's parts do not fit together.
    pub fn independent_columns(&self) -> Result<Option<usize>> {
        let (operator, is_coupled) = match &self.action {
            Action::Apply(operator) => (operator, false),
            Action::Solve(operator, settings) => (operator, settings.coupled),
            Action::DotTest(..) => return Ok(None),
        };
        let is_tied = is_coupled || operator.mixes_columns()? || operator.columns()?.is_some();
        let columns = self.fields.first().map(Field::columns);
        Ok(columns.filter(|&columns| !is_tied && self.fields.iter().all(|field| field.columns() == columns)))
    }

    /// A call that borrows nothing.
    pub fn into_owned(self) -> Call<'static> {
        let fields = self.fields.into_owned().into_iter().map(Field::into_standard_order).collect();
        Call { action: self.action, fields }
    }

    /// Runs it here.
    ///
    /// # Errors
    /// If the fields do not fit the action, a product fails, a solve diverges, or the observer stops it.
    pub fn run(self, evaluator: &mut Evaluator<'_>, observer: Observer<'_>) -> Result<Answer> {
        let mut answer = Answer::default();
        match self.action {
            Action::Apply(operator) => answer.fields = evaluator.apply(&operator, &self.fields)?,
            Action::DotTest(operator, seed) => answer.mismatch = evaluator.dot_test(&operator, seed)?,
            Action::Solve(operator, settings) => {
                let solution = evaluator.solve(&operator, &self.fields, settings, observer)?;
                (answer.fields, answer.reports) = (solution.fields, solution.reports);
            }
        }
        Ok(answer)
    }
}
