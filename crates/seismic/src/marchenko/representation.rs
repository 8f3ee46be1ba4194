//! The Green's functions at the sources, in terms of the focusing functions at the receivers.
//!
//! With U and D the up- and down-going kernels, J the time reversal, and h = J f⁺:
//!
//! ```text
//! g⁻ = U J h − D f⁻        g⁺ = D h − U J f⁻
//! ```
//!
//! Rayleigh-Marchenko has both kernels. Otherwise U is the reflection response R, and D is S, which picks the receivers
//! that have a source, less R under a free surface. With y all that takes a kernel, g⁻ = y⁻ − S f⁻ and g⁺ = S h − y⁺.

use ndarray::Array3;
use redatum_error::Result;
use redatum_kernel::Buffer;
use redatum_ops::{Evaluator, KernelSpec, Layout, Operator, Plan, Port, Space, Support};

use super::equations::scaled;
use super::fields::{centred, on_both, on_each, parts, stack};
use super::{Marchenko, Scheme, Wavefield};

/// The fields at the sources, or those at the receivers.
pub(super) struct Side {
    pub time: Space,
    pub frequency: Space,
    pub fft: Operator,
    /// How traces are stored that begin at t = 0 and are as long as the record.
    pub recorded: Layout,
}

impl Side {
    fn new(kernel: KernelSpec, traces: usize, nt: usize) -> Self {
        let time = Space::time(traces, kernel.fft_length);
        Self {
            time,
            frequency: Space::frequency(traces, kernel.shape.frequencies),
            fft: kernel.fft(traces),
            recorded: Layout::new([(time, Support::new(nt, 0, time.samples))]),
        }
    }
}

/// Θ at each side. A Green's function vanishes inside it, and a focusing function's coda outside.
pub(super) struct Windows {
    pub sources: Operator,
    pub receivers: Operator,
    /// That of the second equation and of the coda of h, if it is not that of f⁻. The stations are then co-located.
    pub coda: Option<Operator>,
}

pub(super) struct Representation {
    pub sources: Side,
    pub receivers: Side,
    nt: usize,
    /// U, on spectra.
    pub up: Operator,
    /// D, on spectra, if it was recorded.
    pub down: Option<Operator>,
    /// S
    pub selection: Operator,
    /// From f⁻ and h to the spectra of y⁻ and y⁺. It takes one pass over each kernel.
    pub responses: Operator,
}

impl Representation {
    pub fn new(marchenko: &Marchenko, kernels: &[KernelSpec]) -> Self {
        let scheme = marchenko.settings.scheme;
        let nt = marchenko.survey.sampling.nt;
        let sources = Side::new(kernels[0], kernels[0].shape.sources, nt);
        let receivers = Side::new(kernels[0], kernels[0].shape.receivers, nt);
        let up = scaled(&marchenko.settings, kernels[0].product());
        let down = (scheme == Scheme::Rayleigh).then(|| kernels[1].product());
        let selection = match &marchenko.sources.receivers {
            Some(rows) => Operator::restrict_traces(receivers.time, rows.iter().copied()),
            None if scheme.is_colocated() => Operator::identity(receivers.time),
            None => Operator::zero(receivers.time, sources.time),
        };

        let reverse = Operator::time_reversal(receivers.frequency);
        let response = |own: &Operator, other: &Operator| match &down {
            Some(down) => &up * &reverse * other - down * own,
            None if scheme.has_free_surface() => &up * (&reverse * other + own),
            None => &up * &reverse * other,
        };
        let [f_minus, h] = parts([receivers.frequency; 2]);
        let responses = stack([response(&f_minus, &h), response(&h, &f_minus)]) * on_both(&receivers.fft);
        Self { sources, receivers, nt, up, down, selection, responses }
    }

    /// From the direct wave d to y⁻ and y⁺ of h = d. Two kernels give U d as well, to be compared with D d.
    pub fn first_pass(&self) -> Result<Plan> {
        let Side { time, fft, recorded, .. } = &self.receivers;
        let responses = &self.responses * stack([Operator::zero(*time, *time), Operator::identity(*time)]);
        let all = stack([responses].into_iter().chain(self.down.is_some().then(|| &self.up * fft)));
        Ok(Plan::new(&all, recorded)?.with_output(&self.first_products()))
    }

    /// How [`Representation::first_pass`] stores its result.
    pub fn first_products(&self) -> Layout {
        Layout::full(&vec![self.sources.frequency; if self.down.is_some() { 3 } else { 2 }])
    }

    /// From the spectra of y⁻ and y⁺ to their parts inside the window.
    pub fn windowed(&self, windows: &Windows) -> Operator {
        let windows = [&windows.sources, windows.coda.as_ref().unwrap_or(&windows.sources)];
        on_each(windows.map(|window| window * self.sources.fft.adjoint()))
    }

    /// From y⁻ and y⁺ of the direct wave to the data of the two equations.
    ///
    /// D d has no event before the direct wave. What it has in the window is the front of that wave, which no coda
    /// should cancel, so the second equation has no data.
    pub fn data(&self, windows: &Windows) -> Operator {
        let Side { time, frequency, fft, .. } = &self.sources;
        let [y_minus, y_plus] = parts([*frequency; 2]);
        stack([&windows.sources * fft.adjoint() * y_minus, Operator::zero(*frequency, *time) * y_plus])
    }

    /// From f⁻ and the coda of h to y⁻, y⁺, and those two again. Every solve ends in these four.
    pub fn solution(&self) -> Operator {
        stack([self.responses.clone(), on_both(&Operator::identity(self.receivers.time))])
    }

    /// D d as `[point, source, time]`, from each point's y⁻ and y⁺ of the direct wave.
    pub fn carry_to_sources(&self, evaluator: &mut Evaluator<'_>, products: &[Buffer<f32>]) -> Result<Array3<f32>> {
        let Side { time, frequency, fft, recorded } = &self.sources;
        let [_, y_plus] = parts([*frequency; 2]);
        let plan = Plan::new(&-(fft.adjoint() * y_plus), &Layout::full(&[*frequency; 2]))?.with_output(recorded);
        let mut waves = Array3::zeros((products.len(), time.traces, self.nt));
        let outputs = waves.as_slice_mut().expect("standard order").chunks_mut(recorded.floats());
        let mut columns: Vec<_> = products.iter().zip(outputs).enumerate().collect();
        evaluator.run(&plan, &mut columns, |(column, (input, output))| Port { column: *column, input, output })?;
        Ok(waves)
    }

    /// A wavefield and its number of traces, from d, its y⁻ and y⁺, and a [`Representation::solution`] that is stored
    /// as `solution`.
    pub fn plan_of(&self, field: Wavefield, windows: &Windows, solution: &Layout) -> Result<(usize, Plan)> {
        let Self { sources, receivers, selection, .. } = self;
        let (time, spectra) = (receivers.time, sources.frequency);
        let [d, y0_minus, y0_plus, y_minus, y_plus, f_minus, coda] =
            parts([time, spectra, spectra, spectra, spectra, time, time]);
        let to_time = sources.fft.adjoint();
        let mute = Operator::identity(sources.time) - &windows.sources;
        let centred = centred(time, self.nt);
        let operator = match field {
            Wavefield::GMinus => mute * (to_time * (y0_minus + y_minus) - selection * f_minus),
            Wavefield::GPlus => selection * (d + coda) - to_time * (y0_plus + y_plus),
            Wavefield::G0Minus => mute * to_time * y0_minus,
            Wavefield::Direct if self.down.is_some() => -(to_time * y0_plus),
            Wavefield::Direct => selection * d,
            Wavefield::FMinus => centred * f_minus,
            Wavefield::FPlus => centred * Operator::time_reversal(time) * (d + coda),
        };
        let state = Layout::join(&[&receivers.recorded, &Layout::full(&[spectra; 2]), solution]);
        let output = if field.is_two_sided() { &Layout::full(operator.range()?) } else { &sources.recorded };
        Ok((operator.range()?[0].traces, Plan::new(&operator, &state)?.with_output(output)))
    }
}
