//! One request of the library, which runs the same in this process and in a worker.

use std::borrow::Cow;
use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure};
use redatum_ops::solve::{Observer, Report, SolverSettings, System};
use redatum_ops::{Evaluator, Field, KernelSpec, Layout, Operator, Plan, Space};
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::{Diagnosis, Marchenko, Probes, ScaleEstimate};
use redatum_seismic::mdd::Mdd;
use redatum_seismic::{Survey, ensure_finite};

/// What to do with a call's fields.
#[derive(Clone)]
pub enum Action {
    /// A x
    Apply(Operator),
    /// Takes no fields, but a seed.
    DotTest(Operator, u64),
    /// A x = b
    Solve(Operator, SolverSettings),
    /// Takes the direct waves `[point, station, time]`, and gives the wavefields that the settings save.
    Marchenko {
        /// The survey and the settings.
        marchenko: Arc<Marchenko>,
        /// The reflection response.
        kernel: KernelSpec,
        /// The focal points.
        points: Vec<Position>,
    },
    /// Takes no fields, and gives the factor that the kernel needs.
    FindScale {
        /// What the kernel was recorded with.
        survey: Arc<Survey>,
        /// The reflection response.
        kernel: KernelSpec,
        /// The points that are solved for.
        probes: Probes,
    },
    /// Takes g⁻ `[virtual source, station, time]`, and gives the reflectivity and any point-spread function.
    Mdd {
        /// The survey and the settings.
        mdd: Arc<Mdd>,
        /// G⁺
        kernel: KernelSpec,
        /// Their indices among the focal points.
        virtual_sources: Vec<usize>,
    },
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
    /// What each focal point says of the data.
    pub diagnoses: Vec<Diagnosis>,
    /// The factor that the kernel needs.
    pub scale: Option<ScaleEstimate>,
}

impl Answer {
    /// The answer to [`Action::FindScale`].
    ///
    /// # Errors
    /// If a worker gave none.
    pub fn scale_estimate(&self) -> Result<ScaleEstimate> {
        self.scale.ok_or_else(|| bad_input!("the worker did not find the scale; it may be of an earlier release"))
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
            Self::Mdd { mdd, virtual_sources, .. } => {
                let (survey, count) = (mdd.survey(), virtual_sources.len());
                (count, (Space::time(survey.sources.len(), survey.sampling.nt).bytes(1), mdd.bytes(count)?))
            }
            Self::FindScale { survey, probes, .. } => (probes.batch, (probes.bytes_per_probe(survey)?, 0)),
            Self::Marchenko { marchenko, points, .. } => {
                let per_point = marchenko.bytes_per_point(marchenko.check_points(points)?.latest)?;
                let survey = marchenko.survey();
                (points.len(), (per_point + Space::time(survey.receivers.len(), survey.sampling.nt).bytes(1), 0))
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
            Self::Marchenko { .. } => "marchenko",
            Self::FindScale { .. } => "scale",
            Self::Mdd { .. } => "mdd",
        }
    }
}

impl Call<'_> {
    /// [`Action::bytes`] for its fields.
    ///
    /// # Errors
    /// As that.
    pub fn bytes(&self) -> Result<u64> {
        let given = self.fields.iter().map(|field| field.space().bytes(field.columns())).sum();
        Ok(self.action.bytes(self.fields.first().map_or(0, Field::columns))?.max(given))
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
            Action::FindScale { survey, kernel, probes } => {
                answer.scale = Some(probes.find_scale(&survey, evaluator, kernel, observer)?);
            }
            Action::Mdd { mdd, kernel, virtual_sources } => {
                let up = self.fields.first().and_then(Field::time).filter(|up| up.dim().0 == virtual_sources.len());
                let up = up.ok_or_else(|| bad_input!("MDD needs the up-going field of each virtual source"))?;
                let read = |place: usize| {
                    let traces = up.index_axis(ndarray::Axis(0), place);
                    let name =
                        |station| format!("the up-going trace of point {}, station {station}", virtual_sources[place]);
                    ensure_finite(traces, name).map(|()| traces.to_owned())
                };
                let batch = mdd.solve(evaluator, kernel, &virtual_sources, &read, observer)?;
                answer.fields = [batch.reflectivity].into_iter().chain(batch.psf).map(Field::from).collect();
                answer.reports = batch.reports;
            }
            Action::Marchenko { marchenko, kernel, points } => {
                let Some(Field::Time(direct)) = self.fields.into_owned().pop() else {
                    return Err(bad_input!("Marchenko needs the direct waves"));
                };
                let wanted = (points.len(), kernel.shape.receivers, marchenko.survey().sampling.nt);
                ensure!(direct.dim() == wanted, "the direct waves have the shape {:?}, not {wanted:?}", direct.dim());
                let traveltimes = marchenko.traveltimes_of(&points, &Vec::from_iter(0..points.len()));
                let batch = marchenko.solve(evaluator, kernel, traveltimes.view(), direct, observer)?;
                answer.fields = batch.wavefields.into_iter().map(|(_, traces)| traces.into()).collect();
                answer.diagnoses = batch.diagnoses;
                answer.reports = batch.reports;
            }
        }
        Ok(answer)
    }
}
