//! Traces between co-located stations, from those of any survey.
//!
//! A wanted trace borrows the recorded ones that are nearest in midpoint and offset, with source and receiver in either
//! order. Each such donor is moved out to the wanted offset and depth, and they are summed with weights that follow a
//! dip. 3D surface-multiple prediction fills its gathers in the same way.

mod acquisition;
mod calibration;
mod conditioner;
mod donors;
mod kriging;
mod moveout;
mod regulariser;
mod sinc;
mod stations;
mod tree;
mod velocity;

pub use acquisition::{Acquisition, AcquisitionBuilder, Pair};
pub use calibration::{BlindTest, Calibration};
pub use conditioner::Conditioner;
pub use donors::{Donors, Provenance};
pub use regulariser::{ReadTraces, Regularisation, Regulariser};
pub use stations::choose_stations;
pub use velocity::MoveoutVelocity;
