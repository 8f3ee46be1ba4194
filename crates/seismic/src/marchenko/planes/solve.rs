//! The solve for a batch of plane waves.
//!
//! The equations are those of the [`Representation`], with fields on the whole circular axis, since a dipping wave may
//! begin before t = 0. Their two unknowns have windows that mirror each other, so they share no Krylov space.

use std::f64::consts::SQRT_2;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use redatum_error::Result;
use redatum_kernel::Buffer;
use redatum_ops::solve::{FactoredSystem, Form, Observer, Solver};
use redatum_ops::{Evaluator, KernelId, KernelSpec, Layout, Operator, Plan};

use super::PlaneWaves;
use super::level::Column;
use crate::marchenko::fields::{draw, parts, stack};
use crate::marchenko::inversion::{Method, Solve};
use crate::marchenko::nearby::{Nearby, bright_stations};
use crate::marchenko::rayleigh::Balance;
use crate::marchenko::representation::{Representation, Windows};
use crate::marchenko::{Batch, Diagnosis, Marchenko, Scheme, Wavefield, diagnosis, scale};

/// The gathers that a solve holds besides its solver's and its fields: two sums as spectra and in time, the faded one,
/// and the spectra of an image's correlations.
const GATHERS: usize = 7;

/// What the first pass gives for each column.
struct Scattered {
    products: Vec<Buffer<f32>>,
    /// The share of surface multiples that the examiner of its level found.
    surface_multiples: Vec<Option<f64>>,
}

impl Marchenko {
    /// The most memory that the solve of one plane wave takes.
    ///
    /// # Errors
    /// Only if the settings cannot be planned.
    pub fn bytes_per_plane_wave(&self, planes: &PlaneWaves) -> Result<u64> {
        let fft_length = self.survey.sampling.fft_length;
        let representation = self.circular(KernelSpec { id: KernelId(0), shape: self.survey.shape(), fft_length });
        let stations = self.survey.receivers.len();
        let latest = Array2::from_elem((1, stations), planes.latest);
        let solve =
            self.plan_plane_waves(&representation, &self.mirrored_windows(&representation, &latest, &latest))?;
        let gathers = GATHERS + 2 * (self.settings.save.len() + 1);
        let floats = gathers * stations * fft_length + representation.first_products().floats();
        Ok(solve.bytes_per_column() + 4 * (floats + solve.solution.floats()) as u64)
    }

    /// Solves for these columns. g⁺ and the direct wave come out delayed by p·x, and the other `fields` advanced. Those
    /// that are not two-sided lie on the whole circular axis.
    pub(super) fn solve_plane_waves(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        columns: &[Column<'_>],
        fields: &[Wavefield],
        observer: Observer<'_>,
    ) -> Result<Batch> {
        let representation = self.circular(kernel);
        let stations = self.survey.receivers.len();
        let mut direct = Array3::zeros((columns.len(), stations, kernel.fft_length));
        direct.outer_iter_mut().zip(columns).for_each(|(mut wave, column)| wave.assign(&column.incident.traces));
        self.fade(&mut direct);
        let Scattered { products: single_scattering, surface_multiples: shares } =
            self.scatter_once(evaluator, &representation, &direct, columns)?;
        let gains = self.gains(&single_scattering, direct.view());

        let table = |onset: fn(&Column<'_>, usize) -> f64| {
            Array2::from_shape_fn((columns.len(), stations), |(column, station)| onset(&columns[column], station))
        };
        let incident = table(|column, station| column.incident.onsets[station]);
        let mirrored = table(|column, station| column.mirrored.onsets[station]);
        let windows = self.mirrored_windows(&representation, &incident, &mirrored);
        let stretches = |column: &Column<'_>| {
            let Column { incident, mirrored, .. } = column;
            let stretch = |station: usize| {
                let past_window = (mirrored.onsets[station] - self.settings.window_offset) / self.survey.sampling.dt;
                Nearby::stretch(self, station, past_window.round() as usize, incident.onsets[station])
            };
            bright_stations(mirrored.traces.view(), &self.edge_taper).into_iter().map(stretch).collect()
        };
        let is_aliased: Vec<_> = columns.iter().map(|column| column.level.planes.is_aliased).collect();
        let nearby = Nearby::along(self, columns.iter().map(stretches).collect(), &single_scattering, &is_aliased);
        let solve = self.plan_plane_waves(&representation, &windows)?;
        let solution = solve.solution.clone();
        let focused = solve.run(evaluator, single_scattering, nearby, observer)?;

        let diagnose = |(column, (gain, surface_multiples)): (usize, (f64, Option<f64>))| {
            let search = |space| scale::best_factor(&focused.nearby, column, space, self.survey.sampling.nt);
            let factor = focused.spaces.get(column).map_or(Ok(None), search)?;
            let best_factor = factor.map(|factor| if self.eliminates_coda() { factor.sqrt() } else { factor });
            Ok(Diagnosis { gain, best_factor, transmission: None, surface_multiples })
        };
        let diagnoses = gains.into_iter().zip(shares).enumerate().map(diagnose).collect::<Result<_>>()?;
        // Nothing that comes before the window is part of g⁻ either.
        let always = Array2::from_elem(incident.dim(), f64::INFINITY);
        let muting = self.mirrored_windows(&representation, &always, &mirrored);
        let plan = |&field: &Wavefield| {
            representation.plan_of(field, &muting, &solution).map(|(traces, plan)| (field, traces, plan))
        };
        let plans = fields.iter().map(plan).collect::<Result<_>>()?;
        let wavefields = draw(evaluator, plans, direct.view(), &focused.single_scattering, focused.solutions)?;
        let mut batch = Batch { wavefields, reports: focused.reports, diagnoses };
        for (column, wave) in direct.outer_iter().enumerate() {
            self.make_wave_true(&mut batch, column, wave);
        }
        Ok(batch)
    }

    fn circular(&self, kernel: KernelSpec) -> Representation {
        let mut representation = Representation::new(self, &[kernel]);
        for side in [&mut representation.sources, &mut representation.receivers] {
            side.recorded = Layout::full(&[side.time]);
        }
        representation
    }

    /// The first pass over `direct[column, station, time]`, in which each level's examiner has a column too.
    fn scatter_once(
        &self,
        evaluator: &mut Evaluator<'_>,
        representation: &Representation,
        direct: &Array3<f32>,
        columns: &[Column<'_>],
    ) -> Result<Scattered> {
        let nt = self.survey.sampling.nt;
        let levels = || columns.chunk_by(|one, other| one.level.first == other.level.first);
        let examiners: Vec<_> = levels().filter_map(|columns| columns[0].level.examiner.as_ref()).collect();
        let mut of_points = Array3::zeros((examiners.len(), direct.dim().1, direct.dim().2));
        for (index, (_, wave)) in examiners.iter().enumerate() {
            of_points.slice_mut(s![index..=index, .., ..nt]).assign(wave);
        }
        self.fade(&mut of_points);
        let waves = direct.outer_iter().chain(of_points.outer_iter());
        let waves: Vec<_> = waves.map(|wave| wave.to_slice().expect("standard order")).collect();
        let mut products = evaluator.map(&representation.first_pass()?, &waves)?;

        let mut examined = products.split_off(columns.len()).into_iter().zip(of_points.outer_iter());
        let shares = levels().flat_map(|columns| {
            let share = columns[0].level.examiner.as_ref().and_then(|(traveltimes, _)| {
                let (product, wave) = examined.next()?;
                self.surface_multiples(traveltimes.row(0), wave.slice(s![.., ..nt]), &product)
            });
            std::iter::repeat_n(share, columns.len())
        });
        Ok(Scattered { products, surface_multiples: shares.collect() })
    }

    /// The windows for these `[column, station]` onsets of the incident waves and of their mirror images.
    fn mirrored_windows(
        &self,
        representation: &Representation,
        incident: &Array2<f64>,
        mirrored: &Array2<f64>,
    ) -> Windows {
        let dt = self.survey.sampling.dt;
        let offset = self.settings.window_offset;
        // This ramp is as wide as the triangle of a point's window, by its variance.
        let ramp = SQRT_2 * self.settings.window_taper as f64 * dt;
        // A tuned window begins before the direct wave of f⁺, and not after it.
        let start = if self.settings.is_tuned { -offset } else { offset };
        let gate = |before: &Array2<f64>, after: &Array2<f64>| {
            Operator::window_between(representation.sources.time, dt, start - before, after - offset, ramp)
        };
        let window = gate(incident, mirrored);
        Windows { sources: window.clone(), receivers: window, coda: Some(gate(mirrored, incident)) }
    }

    /// With no sea surface, f⁻ and the coda only feed each other. GMRES on both would then multiply a column of zeros
    /// in every pass, so it solves for f⁻ alone. An iteration takes two passes, and holds the kernel's scale twice.
    fn eliminates_coda(&self) -> bool {
        self.settings.scheme == Scheme::Plain && self.settings.solver.solver == Solver::Gmres
    }

    fn plan_plane_waves(&self, representation: &Representation, windows: &Windows) -> Result<Solve> {
        let (true, Some(of_coda)) = (self.eliminates_coda(), &windows.coda) else {
            return self.plan_solve(representation, windows, &Balance::none(self));
        };
        let Representation { sources, responses, .. } = representation;
        let (time, frequency) = (sources.time, sources.frequency);
        let to_time = sources.fft.adjoint();
        let f_minus = Operator::identity(time);
        let [y_minus, y_plus] = parts([frequency; 2]);
        let coda = of_coda * &to_time * y_plus * responses * stack([f_minus.clone(), Operator::zero(time, time)]);
        let inner = representation.solution() * stack([f_minus, coda]);
        let windowed = &windows.sources * to_time;
        let data = Plan::new(&(&windowed * y_minus), &representation.first_products())?;
        let [of_solution, ..] = parts([frequency, frequency, time, time]);
        let solver = self.settings.solver;
        let system = FactoredSystem::new(Form::Shifted, &(windowed * of_solution), &inner, data.output(), solver)?;
        let solution = Plan::new(&inner, data.output())?.output().clone();
        Ok(Solve { data, method: Method::Factored(Box::new(system)), solution })
    }

    /// Divides the transmission out of one column's fields, if that is asked for. `direct` is `[station, time]`.
    fn make_wave_true(&self, batch: &mut Batch, column: usize, direct: ArrayView2<'_, f32>) {
        let Some(true_amplitude) = self.settings.true_amplitude else { return };
        let g_plus = batch.wavefields.iter().find(|(field, _)| *field == Wavefield::GPlus);
        let bright = bright_stations(direct, &self.edge_taper);
        let transmission =
            g_plus.and_then(|(_, traces)| diagnosis::transmission(traces.index_axis(Axis(0), column), direct, &bright));
        batch.diagnoses[column].transmission = transmission;
        let factor = transmission.map_or(1.0, |transmission| true_amplitude.factor(transmission)) as f32;
        for (_, traces) in &mut batch.wavefields {
            traces.index_axis_mut(Axis(0), column).mapv_inplace(|value| value * factor);
        }
    }
}
