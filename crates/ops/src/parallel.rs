//! Loops over all threads that are quick to compile.
//!
//! Rayon compiles its splitting and joining anew for each closure. Here all closures share one copy, for the price of
//! a lock and an indirect call for each item. So an item should hold a microsecond of work or more.

use std::sync::Mutex;
use std::vec;

use rayon::prelude::*;
use redatum_error::Result;

/// The items are drawn on the calling thread, and then worked on in the current pool.
pub trait InParallel: Iterator<Item: Send> + Sized {
    /// Works on every item, in no fixed order.
    fn par_for_each(self, work: impl Fn(Self::Item) + Sync) {
        let items = slots(self);
        each_index(items.len(), &|index| work(take(&items[index])));
    }

    /// Stops soon after an error, and returns it or another that came meanwhile.
    fn par_try_for_each(self, work: impl Fn(Self::Item) -> Result<()> + Sync) -> Result<()> {
        let items = slots(self);
        try_each_index(items.len(), &|index| work(take(&items[index])))
    }

    /// Works on every item at once, and yields the results in the items' order.
    fn par_map<T: Send>(self, work: impl Fn(Self::Item) -> T + Sync) -> vec::IntoIter<T> {
        let items = slots(self);
        let results: Vec<_> = items.iter().map(|_| Mutex::new(None)).collect();
        each_index(items.len(), &|index| {
            let result = work(take(&items[index]));
            *results[index].lock().expect("no holder panics") = Some(result);
        });
        results.iter().map(take).collect::<Vec<_>>().into_iter()
    }
}

impl<I: Iterator<Item: Send>> InParallel for I {}

fn slots<T>(items: impl Iterator<Item = T>) -> Vec<Mutex<Option<T>>> {
    items.map(|item| Mutex::new(Some(item))).collect()
}

fn take<T>(slot: &Mutex<Option<T>>) -> T {
    slot.lock().expect("no holder panics").take().expect("each index comes once")
}

#[inline(never)]
fn each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}

#[inline(never)]
fn try_each_index(count: usize, work: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
    (0..count).into_par_iter().try_for_each(work)
}

#[cfg(test)]
mod tests {
    use redatum_error::ensure;

    use super::*;

    #[test]
    fn each_item_is_visited_once_and_results_keep_their_order() {
        let mut values = vec![0; 1000];
        values.iter_mut().enumerate().par_for_each(|(index, value)| *value += index);
        assert!(values.iter().par_map(|value| 2 * value).eq((0..2000).step_by(2)));
    }

    #[test]
    fn an_error_comes_back() {
        let check = |index| {
            ensure!(index != 700, "item {index} is bad");
            Ok(())
        };
        assert!((0..700).par_try_for_each(check).is_ok());
        assert_eq!((0..1000).par_try_for_each(check).unwrap_err().to_string(), "item 700 is bad");
    }
}
