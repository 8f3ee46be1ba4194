//! A k-d tree that finds the nearest traces within a box.

/// The coordinates of a trace in the search.
pub(super) type Key = [f32; AXES];

const AXES: usize = 5;
/// A range of so few entries is searched from end to end.
const LEAF: usize = 12;

#[derive(Clone, Copy)]
struct Entry {
    key: Key,
    trace: u32,
}

/// The middle entry of each range splits it, so the tree needs no pointers.
pub(super) struct Tree {
    entries: Vec<Entry>,
    /// For each entry that splits a range, the axis along which it does.
    axes: Vec<u8>,
}

/// What is looked for.
pub(super) struct Query {
    pub centre: Key,
    /// The corners of the box outside which nothing counts.
    pub least: Key,
    pub most: Key,
    pub count: usize,
}

impl Tree {
    pub fn new(keys: impl Iterator<Item = Key>) -> Self {
        let mut entries: Vec<_> = keys.enumerate().map(|(trace, key)| Entry { key, trace: trace as u32 }).collect();
        let mut axes = vec![0; entries.len()];
        split(&mut entries, &mut axes);
        Self { entries, axes }
    }

    /// The nearest traces, nearest first. Of two that are equally near, the earlier one wins.
    pub fn nearest(&self, query: &Query) -> Vec<usize> {
        let mut found = Vec::with_capacity(query.count + 1);
        search(&self.entries, &self.axes, query, [0.0; AXES], &mut found);
        found.into_iter().map(|(_, trace)| trace as usize).collect()
    }
}

fn split(entries: &mut [Entry], axes: &mut [u8]) {
    if entries.len() <= LEAF {
        return;
    }
    let mut least = [f32::INFINITY; AXES];
    let mut most = [f32::NEG_INFINITY; AXES];
    for entry in &*entries {
        least = std::array::from_fn(|axis| least[axis].min(entry.key[axis]));
        most = std::array::from_fn(|axis| most[axis].max(entry.key[axis]));
    }
    let axis = (0..AXES).max_by(|&a, &b| (most[a] - least[a]).total_cmp(&(most[b] - least[b]))).unwrap_or(0);
    let middle = entries.len() / 2;
    let (below, _, above) = entries.select_nth_unstable_by(middle, |a, b| a.key[axis].total_cmp(&b.key[axis]));
    axes[middle] = axis as u8;
    let (axes_below, rest) = axes.split_at_mut(middle);
    rayon::join(|| split(below, axes_below), || split(above, &mut rest[1..]));
}

/// `gaps` holds how far the centre lies outside this range along each axis. `found` is sorted by squared distance.
fn search(entries: &[Entry], axes: &[u8], query: &Query, gaps: Key, found: &mut Vec<(f32, u32)>) {
    let least_square: f32 = gaps.iter().map(|gap| gap * gap).sum();
    if found.get(query.count - 1).is_some_and(|&(farthest, _)| least_square > farthest) {
        return;
    }
    if entries.len() <= LEAF {
        return entries.iter().for_each(|entry| consider(entry, query, found));
    }
    let middle = entries.len() / 2;
    let axis = usize::from(axes[middle]);
    let border = entries[middle].key[axis];
    consider(&entries[middle], query, found);
    let below = (query.least[axis] <= border).then_some(0..middle);
    let above = (query.most[axis] >= border).then_some(middle + 1..entries.len());
    let (near, far) = if query.centre[axis] < border { (below, above) } else { (above, below) };
    let mut far_gaps = gaps;
    far_gaps[axis] = query.centre[axis] - border;
    for (range, gaps) in [(near, gaps), (far, far_gaps)] {
        if let Some(range) = range {
            search(&entries[range.clone()], &axes[range], query, gaps, found);
        }
    }
}

fn consider(entry: &Entry, query: &Query, found: &mut Vec<(f32, u32)>) {
    let square = (0..AXES).map(|axis| (entry.key[axis] - query.centre[axis]).powi(2)).sum::<f32>();
    let candidate = (square, entry.trace);
    let is_nearer = found.get(query.count - 1).is_none_or(|&farthest| candidate < farthest);
    if is_nearer && (0..AXES).all(|axis| (query.least[axis]..=query.most[axis]).contains(&entry.key[axis])) {
        found.insert(found.partition_point(|&other| other < candidate), candidate);
        found.truncate(query.count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_look_at_every_key_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        // Whole numbers make many ties.
        let mut key = || -> Key { std::array::from_fn(|_| f32::from(random.u8(0..9))) };
        let keys: Vec<_> = (0..2000).map(|_| key()).collect();
        let tree = Tree::new(keys.iter().copied());
        for _ in 0..100 {
            let query = Query { centre: key(), least: key().map(|at| at - 3.0), most: [7.0; AXES], count: 6 };
            let mut all = Vec::new();
            keys.iter().zip(0..).for_each(|(&key, trace)| consider(&Entry { key, trace }, &query, &mut all));
            assert_eq!(tree.nearest(&query), Vec::from_iter(all.iter().map(|found| found.1 as usize)));
        }
    }
}
