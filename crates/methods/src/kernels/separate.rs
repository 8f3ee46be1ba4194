//! The command `separate`: pressure and vertical velocity to down- and up-going kernels.
//!
//! The physics is in `redatum_seismic::separation`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use bytesize::ByteSize;
use clap::Args;
use redatum_error::{Result, ensure, give_warning};
use redatum_job::separate::Recorded;
use redatum_job::{Answer, Context, Recipe, Target};
use redatum_seismic::separation::{Sensors, Stated, Way, check_level};
use serde_json::{Value, json};

use super::{Building, Compressing};
use crate::registry::Task;

/// The frequencies at which the JSON lists a filter.
const LISTED: u32 = 9;

/// Split pressure and vertical velocity into down- and up-going kernels
#[derive(Args)]
pub(crate) struct Separate {
    /// The kernel of the pressure, from `prepare`
    #[arg(value_name = "P")]
    pressure: PathBuf,
    /// The kernel of the vertical velocity, in any unit and polarity
    #[arg(value_name = "VZ")]
    vertical_velocity: PathBuf,
    /// The store of the down-going kernel. Running the same command again resumes both
    #[arg(long, value_name = "STORE")]
    down: PathBuf,
    /// The store of the up-going kernel
    #[arg(long, value_name = "STORE")]
    up: PathBuf,
    /// Of the water at the receivers, in m/s [default: from the sea surface's echo]
    #[arg(long, value_name = "C")]
    velocity: Option<f64>,
    /// The factor on VZ that makes it equal P for a wave that goes straight down: density times velocity, in SI units
    /// [default: a factor or a smooth filter, from the sea surface's echo]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    calibration: Option<f64>,
    /// Replace each store, once the new one is complete
    #[arg(long)]
    overwrite: bool,
    /// The most memory to use, such as 4GiB [default: what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    #[command(flatten)]
    compressing: Compressing,
}

impl Task for Separate {
    const RUNS_ON_WORKERS: bool = true;

    fn run(self, context: Context<'_>) -> Result<Answer> {
        let start = Instant::now();
        let compression = self.compressing.compression()?;
        let targets = self.targets()?;
        let stated = Stated { velocity: self.velocity, calibration: self.calibration };
        let recorded = Recorded::open(&self.pressure, &self.vertical_velocity, stated)?;
        check_level(recorded.survey())?.into_iter().for_each(give_warning);
        let memory = targets[0].memory();
        let earlier = targets.iter().find_map(|target| recorded.sensors_in(target));
        let sensors = earlier.map_or_else(|| recorded.find_sensors(memory), Ok)?;
        sensors.warnings.iter().cloned().for_each(give_warning);

        let mut answer = describe(&sensors);
        let mut rows = recorded.separate(sensors, memory)?;
        for ((name, way), target) in [("down", Way::Down), ("up", Way::Up)].into_iter().zip(&targets) {
            rows = rows.going(way);
            let recipe = Some(Recipe::Separation(Box::new(rows.recipe())));
            let built = Building { command: "separate", rows: &rows, recipe, encoding: compression.into() }
                .run(target, &context)?;
            answer.json[name] = built.json;
            answer.text += &format!("\n{}", built.text);
        }
        answer.json["seconds"] = start.elapsed().as_secs_f64().into();
        Ok(answer)
    }
}

impl Separate {
    /// Where the down-going and the up-going kernel go.
    fn targets(&self) -> Result<[Target; 2]> {
        let target = |out: &PathBuf| Target { out: Some(out.clone()), overwrite: self.overwrite, memory: self.memory };
        let targets = [target(&self.down), target(&self.up)];
        for target in &targets {
            target.ensure_apart_from(&self.pressure)?;
            target.ensure_apart_from(&self.vertical_velocity)?;
        }
        // Neither store need exist yet.
        let plain = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.into());
        ensure!(
            plain(&self.down) != plain(&self.up) && targets[0].ensure_apart_from(&self.up).is_ok(),
            "`down` and `up` are both {}; give each its own store",
            self.down.display()
        );
        Ok(targets)
    }
}

fn describe(Sensors { velocity, calibration, misfit, .. }: &Sensors) -> Answer {
    let mut text = format!("The water has {velocity:.0} m/s, and the calibration is {:.4e}", calibration.size());
    let mut filter = Value::Null;
    if let Some([low, high]) = calibration.band() {
        text += &format!(" in the middle of a filter from {low:.0} to {high:.0} Hz");
        let entry = |index: u32| {
            let frequency = low + (high - low) * f64::from(index) / f64::from(LISTED - 1);
            let (size, phase) = calibration.at(frequency).to_polar();
            json!({"frequency": frequency, "size": size, "degrees": phase.to_degrees()})
        };
        filter = (0..LISTED).map(entry).collect();
    }
    if let Some(misfit) = misfit {
        text += &format!("; the sea surface's echo is fitted to {:.2}% of its energy", 100.0 * misfit);
    }
    let json = json!({"velocity": velocity, "calibration": calibration.size(), "calibration_filter": filter, "misfit": misfit});
    Answer::new(json, text)
}
