//! Whether each source stands at its receiver, as Marchenko needs, and what helps if not.

use redatum_error::{Result, bad_input, ensure};

use crate::Survey;
use crate::geometry::{Footprint, Position, distance, match_stations, median, median_depth, show, usual_gap};
use crate::units::{rounded, usual_spacing};

const NEED: &str = "Marchenko needs co-located sources and receivers, in the same order";
const ONTO: &str = "Prepare it with `onto` FILE, which fills a kernel between common stations";
/// Receivers this many metres below the sources are on the sea bed, or on a streamer that is towed deep.
const DEEP: f64 = 5.0;

impl Survey {
    /// Refuses a survey unless source i lies within `tolerance` metres of receiver i.
    pub(crate) fn ensure_colocated(&self, tolerance: f64) -> Result<()> {
        let sources = self.sources.len();
        let receivers = self.receivers.len();
        ensure!(
            sources == receivers,
            "{NEED}, but the kernel has {sources} sources and {receivers} receivers. {}",
            self.way_to_colocate(tolerance)
        );
        for (index, (&source, &receiver)) in self.sources.iter().zip(&self.receivers).enumerate() {
            ensure!(
                distance(source, receiver) <= tolerance,
                "{NEED}, but source {index} is at {} and receiver {index} at {}, more than {tolerance:.2} m apart. {}",
                show(source),
                show(receiver),
                self.way_to_colocate(tolerance)
            );
        }
        Ok(())
    }

    /// For each source, the receiver that lies within `tolerance` metres of it. Refuses a source that has none.
    pub(crate) fn receivers_at_sources(&self, tolerance: f64) -> Result<Vec<usize>> {
        let found = |(index, receiver): (usize, Option<usize>)| {
            receiver.ok_or_else(|| {
                bad_input!(
                    "`sparse` needs every source to stand at a receiver of its own, but source {index} at {} has none \
                     within {tolerance:.2} m. {ONTO}",
                    show(self.sources[index])
                )
            })
        };
        match_stations(&self.sources, &self.receivers, tolerance).into_iter().enumerate().map(found).collect()
    }

    /// How far the receivers usually lie below the sources.
    pub(crate) fn source_height(&self) -> f64 {
        median_depth(&self.receivers) - median_depth(&self.sources)
    }

    /// A warning if Marchenko would refuse these stations, or give mistimed fields with them.
    pub fn marchenko_warning(&self) -> Option<String> {
        // The usual case needs no second look at the cells.
        if self.sources == self.receivers {
            return None;
        }
        let refusal = Footprint::new(&self.receivers, self.dimensions)
            .and_then(|footprint| self.ensure_colocated((footprint.spacing(&self.receivers)[0] / 4.0).max(0.01)));
        match refusal {
            Ok(()) => self.depth_warning(),
            Err(refusal) => Some(format!("plain `marchenko` and `image` cannot use this geometry: {refusal}")),
        }
    }

    /// A warning if the sources lie above or below their receivers, by little enough to count as co-located.
    pub(crate) fn depth_warning(&self) -> Option<String> {
        let heights = self.sources.iter().zip(&self.receivers).map(|(source, receiver)| receiver[2] - source[2]);
        let apart = median(heights.clone().map(f64::abs).collect());
        // A metre turns the phase by a tenth of a radian at 30 Hz. Closer stations record shorter waves.
        (apart > (usual_spacing(&self.receivers) / 20.0).min(0.9)).then(|| {
            format!(
                "the sources lie {} m {} their receivers. Marchenko takes both to be at one depth, so each of its terms is \
                 mistimed by the traveltime between the two. Move the data to one datum with `onto`, or correct the depths \
                 if they are wrong",
                rounded(apart),
                if heights.sum::<f64>() > 0.0 { "above" } else { "below" }
            )
        })
    }

    /// A sentence that names the flags of `prepare` that would pair the sources with the receivers.
    fn way_to_colocate(&self, tolerance: f64) -> String {
        let count = |sources: &[Position], receivers: &[Position]| {
            match_stations(sources, receivers, tolerance).into_iter().flatten().count()
        };
        let paired = count(&self.sources, &self.receivers);
        let fewer = self.sources.len().min(self.receivers.len());
        if paired == self.sources.len().max(self.receivers.len()) {
            return "They are the same stations in another order: prepare it with `stations` FILE, which puts both in \
                    the order of that table"
                .into();
        }
        if paired == self.sources.len() {
            return format!(
                "Sources are only missing: give `sparse`, which inverts the rows that exist. Or prepare it with `onto` \
                 FILE, which fills the other rows; with the {paired} station(s) that have both as `stations` FILE; or, \
                 for SEG-Y and SU, with `fill_reciprocal`"
            );
        }
        if 2 * paired > fewer {
            return format!(
                "Only {paired} station(s) have both: prepare it with those as `stations` FILE. For SEG-Y and SU, \
                 `fill_reciprocal` keeps the others too, and `match_tolerance` M pairs those that are M metres apart. \
                 `onto` FILE fills a kernel between any stations"
            );
        }
        let in_plan = |stations: &[Position]| stations.iter().map(|&[x, y, _]| [x, y, 0.0]).collect::<Vec<_>>();
        let is_in_depth = 2 * count(&in_plan(&self.sources), &in_plan(&self.receivers)) > fewer;
        let gap = usual_gap(&self.sources, &self.receivers, 0.0);
        let height = self.source_height();
        let marine = if height >= DEEP {
            format!(
                ". The receivers lie {} m below the sources, as on the sea bed: such data needs its up- and down-going \
                 kernels, from `redatum separate`, with the second one as `down`",
                rounded(height)
            )
        } else {
            String::new()
        };
        format!(
            "A source usually lies {} m {} the nearest receiver. If that is small beside a wavelength, prepare it with \
             `match_tolerance` {} (SEG-Y and SU), or with one table as `sources` and `receivers` (arrays). Otherwise \
             prepare it with `onto` and `moveout_velocity`, which fill common stations at one depth{marine}",
            rounded(gap),
            if is_in_depth { "above or below" } else { "from" },
            rounded(1.1 * gap)
        )
    }
}
