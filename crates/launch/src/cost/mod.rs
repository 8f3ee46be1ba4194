//! The hours and the price of a job, by the model of the paper's cost table.

mod doubts;
mod timings;

use redatum_error::{Result, ensure};

pub use doubts::doubts_about_prices;
pub use timings::Timings;

/// A job on a cluster. All times are in hours, and none is negative.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    /// How long the whole cluster computes when nothing is evicted.
    pub hours: f64,
    /// The nodes that are paid for all the while.
    pub nodes: u32,
    /// To get machines and start processes, each time.
    pub start: f64,
    /// To load the kernel, each time.
    pub setup: f64,
    /// The work that an eviction undoes.
    pub lost: f64,
}

/// One column of the table.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// How often the cluster is interrupted.
    pub evictions: u32,
    /// All starts together.
    pub start_hours: f64,
    /// All set-ups together.
    pub setup_hours: f64,
    /// The work, and what is done again.
    pub processing_hours: f64,
    /// The sum of those three.
    pub total_hours: f64,
    /// In the currency of the price.
    pub cost: f64,
}

impl Work {
    /// At a price per node and hour, with an eviction after every `eviction_hours` of useful work, or with none.
    ///
    /// # Errors
    /// If the numbers are too large to mean anything.
    pub fn estimate(&self, price: f64, eviction_hours: Option<f64>) -> Result<Estimate> {
        let evictions = eviction_hours.map_or(0.0, |interval| (self.hours / interval).floor());
        // As in the paper, which counts the first start only where there is no other.
        let starts = evictions.max(1.0);
        let (start_hours, setup_hours) = (starts * self.start, starts * self.setup);
        let processing_hours = self.hours + evictions * self.lost;
        let total_hours = start_hours + setup_hours + processing_hours;
        let cost = total_hours * f64::from(self.nodes) * price;
        ensure!(
            evictions < 1e9 && total_hours < 1e12 && cost < 1e15,
            "this comes to {evictions:.1e} evictions, {total_hours:.1e} hours and a cost of {cost:.1e}; check the units"
        );
        Ok(Estimate { evictions: evictions as u32, start_hours, setup_hours, processing_hours, total_hours, cost })
    }
}
