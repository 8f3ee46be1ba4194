use clap::{Args, ValueEnum};
use redatum_error::Result;
use redatum_job::image::{Condition, Imaging};
use redatum_proto::v1::Recipe;
use redatum_seismic::geometry::Grid;
use redatum_store::table::Positions;

use super::Answer;
use super::marchenko::{Focusing, Planned, add_findings};
use crate::console::Console;
use crate::solving::answer;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// The points of the image. Ends are included, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z0:Z1:DZ", allow_hyphen_values = true)]
    grid: Grid,
    /// How the fields at a point become one number
    #[arg(long, value_enum, default_value_t = Kind::Correlation)]
    condition: Kind,
    /// Image the fields of single scattering, multiples and all
    #[arg(long)]
    single_scattering: bool,
    #[command(flatten)]
    focusing: Focusing,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    /// The reflection coefficient within the aperture, from the fields at the time of the direct wave
    Correlation,
    /// The local reflectivity at zero offset and zero time, by MDD of each depth
    Mdd,
}

pub fn run(flags: &Flags, console: &Console) -> Result<Answer> {
    let (focusing, points) = (&flags.focusing, Positions { positions: flags.grid.points(), has_y: flags.grid.has_y() });
    let condition = Condition { deconvolve: flags.condition == Kind::Mdd, single_scattering: flags.single_scattering };
    let (store, destination) = (focusing.open_kernel()?, focusing.output.destination());
    let Planned { job, direct } = focusing.plan(&store, Some(points), &condition.wavefields(), false, console)?;
    let job = Imaging::new(job, condition)?;
    let done = focusing.solve(
        ("image", &store),
        (&job, job.redatuming()),
        direct,
        console,
        |redatuming| Recipe::imaging(redatuming, condition),
        || job.open_store(&destination, store.fingerprint(), console),
    )?;
    Ok(add_findings(answer(&job, "depths", "an image of", &done, &destination.path), job.redatuming(), &done.1))
}
