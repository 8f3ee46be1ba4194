//! Scattered traces as gathers between co-located stations.

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_seismic::geometry::Position;
use redatum_seismic::regularisation::{Acquisition, BlindTest, Conditioner, Pair, Regularisation, Regulariser};
use redatum_seismic::{Conditioning, Sampling, Survey, ensure_finite};
use redatum_store::{Gathers, digest};

/// The least size of a batch of donors.
const BATCH_BYTES: usize = 1 << 20;
/// The traces whose positions are digested at a time.
const DIGESTED: usize = 4096;

/// The recorded traces, as they are moved out.
struct Recordings<'a> {
    /// `[trace, 1, time]`
    traces: Box<dyn Gathers + 'a>,
    /// Moveout would stretch the wavelet and the direct wave, so both go first.
    conditioner: Conditioner,
}

impl Recordings<'_> {
    fn raw(&self, acquisition: &Acquisition, traces: &[usize]) -> Result<Array2<f32>> {
        let indices: Vec<_> = traces.iter().map(|&trace| acquisition.index(trace)).collect();
        let samples = self.traces.read(&indices)?.index_axis_move(Axis(1), 0);
        ensure_finite(samples.view(), |place| self.traces.name_of(indices[place], 0))
            .map_err(|error| error.within(self.traces.name()))?;
        Ok(samples)
    }

    fn conditioned(&self, acquisition: &Acquisition, traces: &[usize]) -> Result<Array2<f32>> {
        let mut samples = self.raw(acquisition, traces)?;
        self.conditioner.apply(samples.view_mut(), |place| acquisition.pair(traces[place]).distance());
        Ok(samples)
    }
}

/// `[station, station, time]`, conditioned already.
pub(super) struct Regularised<'a> {
    recordings: Recordings<'a>,
    pub regulariser: Regulariser,
    pub stations: Vec<Position>,
    /// The time axis of the recorded traces, of which the kernel may keep less.
    pub record: Sampling,
    nt: usize,
}

impl<'a> Regularised<'a> {
    /// Takes `traces[trace, 1, time]` onto the stations of a `survey`.
    pub fn new(
        traces: Box<dyn Gathers + 'a>,
        regularisation: Regularisation,
        survey: &Survey,
        conditioning: &Conditioning,
    ) -> Result<Self> {
        let [count, width, samples] = traces.shape();
        ensure!(width == 1 && regularisation.acquisition.fits(count), "{} has changed its shape", traces.name());
        ensure!(survey.sources == survey.receivers, "`onto` needs a source and a receiver at each station");
        let record = Sampling::new(survey.sampling.dt, samples, None, f64::INFINITY)?;
        Ok(Self {
            recordings: Recordings { traces, conditioner: Conditioner::new(record, conditioning)? },
            regulariser: Regulariser::new(regularisation, &survey.receivers, survey.dimensions, record),
            stations: survey.receivers.clone(),
            record,
            nt: survey.sampling.nt,
        })
    }

    pub fn acquisition(&self) -> &Acquisition {
        self.regulariser.donors().acquisition()
    }

    /// The low cut in use.
    pub fn fmin(&self) -> Option<f64> {
        self.recordings.conditioner.fmin()
    }

    /// `[trace, time]` of some ascending traces of the acquisition, as they were recorded.
    pub fn raw(&self, traces: &[usize]) -> Result<Array2<f32>> {
        self.recordings.raw(self.acquisition(), traces)
    }

    /// The same traces as they are moved out.
    pub fn conditioned(&self, traces: &[usize]) -> Result<Array2<f32>> {
        self.recordings.conditioned(self.acquisition(), traces)
    }

    /// Runs the blind test, and moves out with what it found from then on.
    pub fn calibrate(&mut self) -> Result<Option<BlindTest>> {
        let test = self.regulariser.blind_test(&|traces| self.conditioned(traces))?;
        self.regulariser.set_calibration(test.map(|test| test.calibration).unwrap_or_default());
        Ok(test)
    }

    /// The traces of these sources, with the receivers running fastest.
    pub fn pairs(&self, sources: &[usize]) -> Vec<Pair> {
        let from = |source: Position| self.stations.iter().map(move |&receiver| Pair { source, receiver });
        sources.iter().flat_map(|&source| from(self.stations[source])).collect()
    }

    /// `[source, receiver]`: the metres over which each trace is borrowed, or NaN if it stays empty.
    pub fn borrowed(&self, sources: &[usize]) -> Array2<f32> {
        let distance = |pair| self.regulariser.donors().provenance(pair).distance().unwrap_or(f64::NAN) as f32;
        let distances = self.pairs(sources).into_par_iter().map(distance).collect();
        Array2::from_shape_vec((sources.len(), self.stations.len()), distances).expect("one for each pair")
    }

    /// Where the traces were recorded, as a store's settings name it.
    pub fn label(&self) -> String {
        let acquisition = self.acquisition();
        let count = acquisition.count();
        let digest_from = |first: usize| {
            let pairs = (first..count.min(first + DIGESTED)).map(|trace| acquisition.pair(trace));
            digest(&Vec::from_iter(pairs.map(|pair| [pair.source, pair.receiver])))
        };
        format!(
            "{count} traces, digest {:016x}",
            digest(&Vec::from_iter((0..count).step_by(DIGESTED).map(digest_from)))
        )
    }

    /// The donors that are read at a time: about as many as one gather has.
    fn batch(&self) -> usize {
        (BATCH_BYTES / (4 * self.record.nt)).max(2 * self.stations.len())
    }
}

impl Gathers for Regularised<'_> {
    fn name(&self) -> String {
        self.recordings.traces.name()
    }

    fn shape(&self) -> [usize; 3] {
        [self.stations.len(), self.stations.len(), self.nt]
    }

    fn read(&self, gathers: &[usize]) -> Result<Array3<f32>> {
        let pairs = self.pairs(gathers);
        let mut traces = Array2::zeros((pairs.len(), self.nt));
        self.regulariser.fill(&pairs, &|donors| self.conditioned(donors), self.batch(), traces.view_mut())?;
        Ok(traces.into_shape_with_order((gathers.len(), self.stations.len(), self.nt)).expect("one for each pair"))
    }

    /// Through reciprocity, a gather borrows from every shot that reached its source.
    fn grain(&self) -> usize {
        self.stations.len().max(2)
    }

    fn working_bytes(&self) -> [u64; 2] {
        let traces = &self.recordings.traces;
        let [always, each] = traces.working_bytes();
        let batch = (2 * traces.gather_bytes() + each) * self.batch() as u64;
        let index = Acquisition::BYTES_PER_TRACE * self.acquisition().count() as u64;
        [always + batch + index, Regulariser::BYTES_PER_PAIR * self.stations.len() as u64]
    }

    fn stamp(&self) -> Option<String> {
        self.recordings.traces.stamp()
    }
}
