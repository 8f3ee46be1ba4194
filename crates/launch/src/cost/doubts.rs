//! Times and prices that no real job has, and that are therefore probably in the wrong unit.

use super::Work;

/// The hours in a year. Neither a job nor the life of a spot machine is longer.
const YEAR: f64 = 8760.0;
/// The minutes beyond which no cloud or set-up is usually slow.
const SLOWEST: f64 = 60.0;
/// The minutes within which no machine starts.
const QUICKEST_START: f64 = 0.1;
/// The least share of the price on demand that a spot machine costs. Discounts reach about 90%.
const CHEAPEST_SPOT: f64 = 0.02;

impl Work {
    /// What is implausible in its times.
    pub fn doubts(&self) -> Vec<String> {
        let mut doubts = Vec::new();
        if self.hours > YEAR {
            doubts.push(format!(
                "the work takes {:.0} h, or {:.1} years. --work-hours is in hours of the whole cluster, not in minutes, \
                 seconds or hours of one core",
                self.hours,
                self.hours / YEAR
            ));
        }
        for (flag, hours) in [("--start-minutes", self.start), ("--setup-minutes", self.setup)] {
            let minutes = (60.0 * hours) as f32;
            if f64::from(minutes) > SLOWEST {
                doubts.push(format!("{flag} is {minutes}, which is over an hour. It is in minutes, not seconds"));
            }
        }
        let start = 60.0 * self.start;
        if start > 0.0 && start < QUICKEST_START {
            doubts.push(format!(
                "--start-minutes is {}, but no machine starts so soon. It is not in hours",
                start as f32
            ));
        }
        if self.lost > self.hours {
            doubts.push(format!(
                "--lost-minutes is {:.0}, more than the whole work of {:.0} min. It is in minutes, not seconds",
                60.0 * self.lost,
                60.0 * self.hours
            ));
        }
        doubts
    }

    /// What is implausible in an eviction after every `interval` hours of this work.
    pub fn doubt_about_evictions(&self, interval: f64) -> Option<String> {
        if interval > YEAR / 12.0 {
            return Some(format!(
                "--eviction-hours is {interval}, over a month. It is in hours, not minutes or seconds"
            ));
        }
        let price = self.start + self.setup + self.lost;
        (price > interval).then(|| {
            format!(
                "each eviction costs {:.0} min, more than the {:.0} min of work between two. --eviction-hours is in \
                 hours, and --start-minutes, --setup-minutes and --lost-minutes are in minutes",
                60.0 * price,
                60.0 * interval
            )
        })
    }
}

/// What is implausible in the prices of a node on demand and of a spot node.
pub fn doubts_about_prices(on_demand: f64, spot: f64) -> Option<String> {
    let is_plausible = spot <= on_demand && (spot == 0.0 || spot >= CHEAPEST_SPOT * on_demand);
    (!is_plausible).then(|| {
        format!(
            "--spot-price is {spot} and --price is {on_demand}, but a spot node costs from about a tenth of the price \
             to all of it. Give both for one node and one hour in one currency, not in cents or as a percentage"
        )
    })
}
