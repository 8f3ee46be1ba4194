//! The order of an array's axes, by their names.

use redatum_error::{Result, ensure};

use super::{AxisKind, Labels};

impl Labels {
    /// Where the `wanted` axes stand. Those that no name tells of keep the order that they have in `usual`.
    pub fn order<const N: usize>(&self, wanted: [AxisKind; N], usual: [usize; N]) -> [usize; N] {
        if self.axis_names().len() != N {
            return usual;
        }
        let named = wanted.map(|kind| self.only_axis(kind));
        let mut unnamed = usual.into_iter().filter(|&axis| !named.contains(&Some(axis)));
        named.map(|axis| axis.or_else(|| unnamed.next()).expect("as many axes as kinds"))
    }

    /// Refuses an order from `axes` that the names contradict.
    ///
    /// # Errors
    /// If one of the `wanted` axes is named, and stands elsewhere than `given`.
    pub fn ensure_order(&self, wanted: [AxisKind; 3], given: [usize; 3]) -> Result<()> {
        ensure!(
            self.order(wanted, given) == given,
            "it names its axes {}, which `axes` contradicts. Leave out `axes`; if the names are wrong, rename them",
            self.axis_names().join(", ")
        );
        Ok(())
    }

    /// The kinds of axis that stand for the focal points and for the stations of a field between them.
    ///
    /// Where the axes are named for sources and receivers, the deeper of the two are the points. If no depths tell,
    /// the points are the `usual` kind.
    pub fn point_and_station(&self, usual: AxisKind) -> [AxisKind; 2] {
        let other = if usual == AxisKind::Source { AxisKind::Receiver } else { AxisKind::Source };
        if self.only_axis(AxisKind::Point).or(self.only_axis(AxisKind::Station)).is_some() {
            return [AxisKind::Point, AxisKind::Station];
        }
        let depth = |kind| {
            let stated = self.positions(self.only_axis(kind)?, kind).ok()??;
            Some(stated.table().positions[0][2])
        };
        if depth(other).unwrap_or(0.0) > depth(usual).unwrap_or(0.0) { [other, usual] } else { [usual, other] }
    }

    /// The axis of this kind, if there is exactly one. Frequency stands where time would.
    fn only_axis(&self, kind: AxisKind) -> Option<usize> {
        let is_wanted = |found| found == kind || (found, kind) == (AxisKind::Frequency, AxisKind::Time);
        let mut axes = (0..self.axis_names().len()).filter(|&axis| self.kind(axis).is_some_and(is_wanted));
        axes.next().filter(|_| axes.next().is_none())
    }
}
