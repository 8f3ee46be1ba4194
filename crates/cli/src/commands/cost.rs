use std::path::PathBuf;

use clap::Args;
use redatum_error::{Result, ensure_not_negative, ensure_positive};
use redatum_launch::cost::{Estimate, Timings, Work, doubts_about_prices};
use serde_json::{Value, json};

use super::Answer;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// How long the whole cluster computes when nothing is evicted
    #[arg(long, value_name = "H", required_unless_present = "timings", conflicts_with_all = ["timings", "points"])]
    work_hours: Option<f64>,
    /// What `marchenko --json` printed for a trial on the same cluster
    #[arg(long, value_name = "FILE")]
    timings: Option<PathBuf>,
    /// The focal points of the whole job [default: those of the trial]
    #[arg(long, value_name = "N", requires = "timings", value_parser = clap::value_parser!(u64).range(1..))]
    points: Option<u64>,
    /// The nodes of the cluster
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    nodes: u32,
    /// Of one node for an hour on demand, in any currency
    #[arg(long, value_name = "PRICE")]
    price: f64,
    /// Of one spot node for an hour
    #[arg(long, value_name = "PRICE")]
    spot_price: Option<f64>,
    /// Hours of work from one eviction to the next. Each gives a row
    #[arg(long, value_name = "H,...", value_delimiter = ',', default_value = "3,6,12", requires = "spot_price")]
    eviction_hours: Vec<f64>,
    /// To get machines and start processes, each time
    #[arg(long, value_name = "MIN", default_value_t = 2.0)]
    start_minutes: f64,
    /// To load the kernel, each time [default: as in the trial, or 0]
    #[arg(long, value_name = "MIN")]
    setup_minutes: Option<f64>,
    /// The work that an eviction undoes [default: a batch of the trial on each node, or 0]
    #[arg(long, value_name = "MIN")]
    lost_minutes: Option<f64>,
}

pub fn run(flags: &Flags) -> Result<Answer> {
    let work = flags.work()?;
    ensure_not_negative("--price", flags.price)?;
    let on_demand = work.estimate(flags.price, None)?;
    let mut lines = vec![
        format!(
            "{:.2} h of work on {} node(s). A start takes {:.1} min and a set-up {:.1} min; an eviction undoes {:.1} min",
            work.hours,
            work.nodes,
            60.0 * work.start,
            60.0 * work.setup,
            60.0 * work.lost
        ),
        format!("{:<28}{:>10}{:>16}{:>12}{:>12}", "", "Evictions", "Processing (h)", "Total (h)", "Cost"),
        row("On demand", &on_demand),
    ];
    let mut spot = Vec::new();
    if let Some(price) = flags.spot_price {
        ensure_not_negative("--spot-price", price)?;
        for &interval in &flags.eviction_hours {
            ensure_positive("--eviction-hours", interval)?;
            let estimate = work.estimate(price, Some(interval))?;
            lines.push(row(&format!("Spot, evicted every {interval} h"), &estimate));
            spot.push(as_json(&estimate, Some(interval)));
        }
    }
    flags.doubts(&work).iter().for_each(|doubt| tracing::warn!("{doubt}"));
    let json = json!({"work_hours": work.hours, "on_demand": as_json(&on_demand, None), "spot": spot});
    Ok(Answer { json, text: lines.join("\n") })
}

impl Flags {
    /// Looks only at what the user typed, since what a trial measured is in the right unit.
    fn doubts(&self, work: &Work) -> Vec<String> {
        let typed = |flag: Option<f64>, hours: f64| flag.map_or(0.0, |_| hours);
        let work =
            Work { setup: typed(self.setup_minutes, work.setup), lost: typed(self.lost_minutes, work.lost), ..*work };
        let mut doubts = work.doubts();
        if let Some(spot_price) = self.spot_price {
            doubts.extend(self.eviction_hours.iter().find_map(|&interval| work.doubt_about_evictions(interval)));
            doubts.extend(doubts_about_prices(self.price, spot_price));
        }
        doubts
    }

    fn work(&self) -> Result<Work> {
        let trial = self.timings.as_deref().map(Timings::read).transpose()?;
        let hours = self.work_hours.or(trial.map(|trial| trial.work_hours(self.points))).expect("one is required");
        ensure_positive("--work-hours", hours)?;
        let in_hours = |name, given: Option<f64>, measured: Option<f64>| match given {
            Some(minutes) => ensure_not_negative(name, minutes).map(|()| minutes / 60.0),
            None => Ok(measured.unwrap_or(0.0)),
        };
        Ok(Work {
            hours,
            nodes: self.nodes,
            start: in_hours("--start-minutes", Some(self.start_minutes), None)?,
            setup: in_hours("--setup-minutes", self.setup_minutes, trial.map(|trial| trial.setup_hours()))?,
            lost: in_hours("--lost-minutes", self.lost_minutes, trial.map(|trial| trial.lost_hours(self.nodes)))?,
        })
    }
}

fn row(name: &str, estimate: &Estimate) -> String {
    let Estimate { evictions, processing_hours, total_hours, cost, .. } = estimate;
    format!("{name:<28}{evictions:>10} {processing_hours:>15.2} {total_hours:>11.2} {cost:>11.2}")
}

fn as_json(estimate: &Estimate, eviction_hours: Option<f64>) -> Value {
    json!({
        "eviction_hours": eviction_hours,
        "evictions": estimate.evictions,
        "start_hours": estimate.start_hours,
        "setup_hours": estimate.setup_hours,
        "processing_hours": estimate.processing_hours,
        "total_hours": estimate.total_hours,
        "cost": estimate.cost,
    })
}
