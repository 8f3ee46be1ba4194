//! The three ways in which a store keeps a kernel's values.

use redatum_error::Result;
use redatum_kernel::{Shape, Tiling};
use redatum_seismic::Survey;

use super::KERNEL;
use super::projected::Projected;
use super::strips::{Strips, precision_of};
use super::tiles::Tiles;
use crate::Store;
use crate::zarr::Chunked;

pub(super) enum Values {
    Dense(Box<Chunked>),
    Tiled(Box<Tiles>),
    Projected(Box<Projected>),
}

impl Values {
    pub fn open(store: &Store, survey: &Survey) -> Result<Self> {
        let shape @ Shape { frequencies, sources, receivers } = survey.shape();
        Ok(match precision_of(store)? {
            Some(precision) if Projected::is_in(store) => {
                Self::Projected(Projected::open(store, survey, precision)?.into())
            }
            Some(precision) => Self::Tiled(Tiles::open(store, shape, precision)?.into()),
            None => {
                let fits = |chunk: &[usize]| chunk[0] == 1 && chunk[2] == receivers;
                Self::Dense(store.array(KERNEL)?.expect(&[frequencies, sources, receivers], fits)?.into())
            }
        })
    }

    /// The blocks and the strips, unless it is dense.
    pub fn tiled(&self) -> Option<(&Tiling, &Strips)> {
        match self {
            Self::Dense(_) => None,
            Self::Tiled(tiles) => Some((&tiles.tiling, &tiles.strips)),
            Self::Projected(projected) => Some((&projected.tiling, &projected.strips)),
        }
    }
}
