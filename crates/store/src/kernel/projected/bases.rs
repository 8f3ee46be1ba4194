//! The basis of each block in each band of frequencies. They are stored, since eigenvectors differ between processors.

use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use redatum_error::{Result, bad_input, ensure};
use redatum_kernel::{Basis, Tiling};
use redatum_seismic::Survey;

use crate::Store;
use crate::kernel::Encoding;
use crate::zarr::Fixed;

const RANKS: &str = "basis_rank";
const VECTORS: &str = "bases";
/// The frequencies fall into so many bands, each with the basis of its highest. That costs about 5% in size.
const BANDS: usize = 24;
/// The share of the allowed error's energy that a basis may lose of the waves that it is meant to keep.
const LEAK: f64 = 0.05;
/// It loses no more than this share of their energy, however weak the wavelet is.
const MOST_LEAK: f64 = 0.01;

/// How many coordinates each block has in each band.
pub(super) struct Ranks {
    /// The stations of each block of the sources, and then of the receivers unless those are the same.
    stations: Vec<usize>,
    /// Where the blocks of each side begin among those.
    firsts: [usize; 2],
    /// `[band, block]`, with zero for a block that keeps its stations.
    stored: Vec<u32>,
    frequencies_in_band: usize,
}

/// The bases of a store, whose vectors are read when they are first needed.
pub(super) struct Bases {
    pub ranks: Ranks,
    /// `[band, block]`
    loaded: OnceLock<Result<Vec<Arc<Basis>>>>,
}

impl Ranks {
    /// With one band, in which every block keeps its stations.
    fn identities(survey: &Survey, tiling: &Tiling) -> Self {
        let sides = if survey.sources == survey.receivers { 0..1 } else { 0..2 };
        let stations: Vec<_> = sides.flat_map(|side| tiling.blocks(side).map(<[u32]>::len)).collect();
        Self {
            firsts: [0, stations.len() - tiling.blocks(1).len()],
            stored: vec![0; stations.len()],
            frequencies_in_band: survey.sampling.frequencies,
            stations,
        }
    }

    fn read(store: &Store, survey: &Survey, tiling: &Tiling) -> Result<Self> {
        let mut ranks = Self::identities(survey, tiling);
        if store.has(RANKS) {
            let frequencies = survey.sampling.frequencies;
            ranks.frequencies_in_band = frequencies.div_ceil(BANDS);
            ranks.stored = store.list(RANKS)?;
            let fits = |(&rank, &stations): (&u32, &usize)| Basis::can_have(stations, rank as usize);
            ensure!(
                ranks.stored.len() == frequencies.div_ceil(ranks.frequencies_in_band) * ranks.stations.len()
                    && ranks.stored.iter().zip(ranks.stations.iter().cycle()).all(fits),
                "{}: {RANKS} does not fit the blocks of stations",
                store.place()
            );
        }
        Ok(ranks)
    }

    pub fn bands(&self) -> usize {
        self.stored.len() / self.stations.len()
    }

    pub fn band_of(&self, frequency: usize) -> usize {
        frequency / self.frequencies_in_band
    }

    /// The coordinates of a block of sources, and of one of receivers.
    pub fn of(&self, band: usize, blocks: [usize; 2]) -> [usize; 2] {
        [0, 1].map(|side| {
            let block = self.firsts[side] + blocks[side];
            match self.stored[band * self.stations.len() + block] {
                0 => Basis::length_for(self.stations[block]),
                rank => rank as usize,
            }
        })
    }

    /// The floats of each basis in turn.
    fn lengths(&self) -> impl Iterator<Item = usize> {
        let bases = self.stored.iter().zip(self.stations.iter().cycle());
        bases.map(|(&rank, &stations)| rank as usize * Basis::length_for(stations))
    }

    /// The memory of all bases.
    pub fn bytes(&self) -> u64 {
        4 * self.lengths().sum::<usize>() as u64
    }
}

impl Bases {
    pub fn open(store: &Store, survey: &Survey, tiling: &Tiling) -> Result<Self> {
        Ok(Self { ranks: Ranks::read(store, survey, tiling)?, loaded: OnceLock::new() })
    }

    /// Those of the blocks of a side, from its first on, at one frequency.
    pub fn of(&self, store: &Store, frequency: usize, side: usize) -> Result<&[Arc<Basis>]> {
        let ranks = &self.ranks;
        let all = self.loaded.get_or_init(|| self.read(store)).as_ref().map_err(Clone::clone)?;
        Ok(&all[ranks.band_of(frequency) * ranks.stations.len() + ranks.firsts[side]..])
    }

    fn read(&self, store: &Store) -> Result<Vec<Arc<Basis>>> {
        let values: Vec<f32> = if store.has(VECTORS) { store.list(VECTORS)? } else { Vec::new() };
        let mut rest = &values[..];
        let bases = self.ranks.lengths().zip(self.ranks.stations.iter().cycle());
        let bases = bases.map(|(length, &stations)| Basis::from_vectors(stations, rest.split_off(..length)?.to_vec()));
        let bases = bases.map(|basis| basis.map(Arc::new)).collect::<Option<_>>();
        bases.ok_or_else(|| bad_input!("{}: {VECTORS} does not fit {RANKS}", store.place()))
    }
}

/// The ranks and the lists of a new store, or those that the `earlier` one has.
pub(super) fn design(
    survey: &Survey,
    encoding: &Encoding,
    tiling: &Tiling,
    earlier: Option<&Store>,
) -> Result<(Ranks, Vec<Fixed>)> {
    let mut ranks = Ranks::identities(survey, tiling);
    let (Some(slowest), Some(tolerance)) = (encoding.slowest, encoding.compression.tolerance) else {
        return Ok((ranks, Vec::new()));
    };
    let vectors: Vec<f32>;
    // Its cores are stated in its own bases, so no others may take their place.
    if let Some(store) = earlier.filter(|store| store.has_finished_part()) {
        let lost =
            |_| bad_input!("{}: its bases are damaged, and no others fit its cores; pass `overwrite`", store.place());
        ranks = Ranks::read(store, survey, tiling).map_err(lost)?;
        vectors = if store.has(VECTORS) { store.list(VECTORS).map_err(lost)? } else { Vec::new() };
    } else {
        let sampling = survey.sampling;
        ranks.frequencies_in_band = sampling.frequencies.div_ceil(BANDS);
        let sides = [&survey.sources, &survey.receivers].into_iter().enumerate();
        let blocks = sides.flat_map(|(side, stations)| {
            tiling.blocks(side).map(|block| Vec::from_iter(block.iter().map(|&station| stations[station as usize])))
        });
        let blocks: Vec<_> = blocks.take(ranks.stations.len()).collect();
        let frequencies = Vec::from_iter(0..sampling.frequencies);
        let of_band = |band: &[usize]| {
            let amplitude = |&index: &usize| encoding.through.as_ref().map_or(1.0, |through| through.amplitudes[index]);
            let leak = LEAK * (tolerance / band.iter().map(amplitude).fold(0.0, f64::max)).powi(2);
            let wavenumber = TAU * sampling.frequency(band[band.len() - 1]) / slowest;
            blocks.par_iter().map(move |block| Basis::of_waves(block, wavenumber, leak.min(MOST_LEAK)))
        };
        let bases: Vec<_> = frequencies.par_chunks(ranks.frequencies_in_band).flat_map(of_band).collect();
        let rank = |basis: &Basis| if basis.vectors().is_empty() { 0 } else { basis.rank() as u32 };
        ranks.stored = bases.iter().map(rank).collect();
        vectors = bases.iter().flat_map(Basis::vectors).copied().collect();
    }
    let mut lists = vec![Fixed::new(RANKS, "basis", "", ranks.stored.iter().copied())];
    lists.extend((!vectors.is_empty()).then(|| Fixed::new(VECTORS, "basis_entry", "", vectors)));
    Ok((ranks, lists))
}
