//! The settings of `prepare` that bring a survey onto co-located stations.

use std::path::{Path, PathBuf};

use clap::Args;
use redatum_error::{Result, bad_input, ensure};
use redatum_seismic::geometry::{Dimensions, Line, Position, show_extent};
use redatum_seismic::regularisation::{Acquisition, MoveoutVelocity, choose_stations};
use redatum_seismic::units::{rounded, usual_spacing};
use redatum_store::table::{Positions, read_velocities};

/// The settings that regularise a survey.
#[derive(Args)]
#[command(next_help_heading = "Regularisation")]
pub(super) struct Onto {
    /// Fill a kernel between these stations, from reciprocity and the nearest recorded traces: a table of x,y,z or x,z
    /// [default: with a moveout velocity, auto, which chooses them]
    #[arg(long, value_name = "auto|FILE")]
    onto: Option<PathBuf>,
    /// What borrowed traces are moved out with: m/s, or a table of two-way times and RMS velocities
    #[arg(long, value_name = "NUMBER|FILE")]
    moveout_velocity: Option<PathBuf>,
}

/// A regularisation that was asked for, with its tables read.
pub(super) struct Wanted {
    /// There is none if the stations are to be chosen.
    table: Option<Positions>,
    pub velocity: MoveoutVelocity,
}

impl Onto {
    pub fn is_given(&self) -> bool {
        self.onto.is_some() || self.moveout_velocity.is_some()
    }

    /// Reads the tables, so that a fault in one is found before the survey is read.
    pub fn read(&self, read_stations: impl FnOnce(&Path) -> Result<Positions>) -> Result<Wanted> {
        let Some(velocity) = &self.moveout_velocity else {
            return Err(bad_input!(
                "`onto` needs `moveout_velocity`: one in m/s, such as 1500 for water, or a table of times and velocities"
            ));
        };
        let velocity = match velocity.to_str().and_then(|text| text.parse().ok()) {
            Some(constant) => MoveoutVelocity::new(vec![[0.0, constant]])?,
            None => {
                MoveoutVelocity::new(read_velocities(velocity)?).map_err(|error| error.within(velocity.display()))?
            }
        };
        let table = self.onto.as_deref().filter(|onto| !onto.as_os_str().eq_ignore_ascii_case("auto"));
        Ok(Wanted { table: table.map(read_stations).transpose()?, velocity })
    }
}

impl Wanted {
    /// The stations in the survey's coordinates.
    pub fn stations(&self, acquisition: &Acquisition, dimensions: Option<Dimensions>) -> Result<Vec<Position>> {
        let Some(Positions { positions, has_y }) = &self.table else {
            let stations = choose_stations(acquisition, dimensions)?;
            tracing::info!(
                "no stations were given: taking {}, {} m apart, with {}",
                stations.len(),
                rounded(usual_spacing(&stations)),
                show_extent(&stations)
            );
            return Ok(stations);
        };
        if *has_y {
            return Ok(positions.clone());
        }
        ensure!(
            dimensions.unwrap_or_else(|| Dimensions::of(acquisition.shots())) == Dimensions::Two,
            "the table of `onto` has only x and z, but the shots cover an area. Add a column y, or give `dimensions` 2"
        );
        let line = Line::through(acquisition.shots());
        Ok(positions.iter().map(|&[x, _, z]| line.position_at(x, z)).collect())
    }
}
