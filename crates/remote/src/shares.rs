//! A call's columns dealt out to several leaders, so that no worker waits while one does all the FFTs.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use futures::future;
use redatum_error::{ErrorKind, Result};
use redatum_job::call::{Action, Answer};
use redatum_ops::solve::Iteration;
use redatum_proto::call::{Encoded, total_bytes, weight_bytes};
use redatum_proto::v1::Kernel;

use crate::Session;
use crate::calls::Observer;

/// A pass for fewer columns is bound by memory, so more such passes would take longer than one wide pass.
const LEAST_COLUMNS: usize = 8;
/// Each share is a job, and its arrays go through this one client.
const MOST_SHARES: usize = 16;

/// A call of the algebra, ready to be sent.
pub(crate) struct Request {
    pub action: Action,
    pub encoded: Encoded,
    pub kernels: Vec<Kernel>,
    /// How many columns it has, if the answer for each depends on no other.
    pub independent_columns: Option<usize>,
}

impl Session {
    /// Runs a call on as many idle workers as it can keep busy.
    pub(crate) async fn share_out(&self, request: &Request, observer: Observer<'_>) -> Result<Answer> {
        let columns = request.independent_columns.unwrap_or(0);
        let count = self.idle_workers((columns / LEAST_COLUMNS).min(MOST_SHARES)).await;
        if count > 1 {
            let shares = (0..count).map(|share| share * columns / count..(share + 1) * columns / count);
            match self.run_shares(request, shares.collect(), observer).await {
                // Such a message counts columns or bytes, so it must come from the whole call.
                Err(error) if matches!(error.kind(), ErrorKind::Input | ErrorKind::Diverged | ErrorKind::Resources) => {
                }
                answer => return answer,
            }
        }
        self.run_share(request, &request.encoded, observer).await
    }

    /// No more than `most`. A scheduler that is away has none, and the call then waits for it.
    async fn idle_workers(&self, most: usize) -> usize {
        if most <= 1 {
            return most;
        }
        let workers = self.status().await.map(|status| status.workers).unwrap_or_default();
        workers.iter().filter(|worker| worker.job.is_none()).take(most).count()
    }

    async fn run_shares(&self, request: &Request, shares: Vec<Range<usize>>, observer: Observer<'_>) -> Result<Answer> {
        let tally = Mutex::new(Tally::new(shares.len()));
        let note = &|share: usize, iteration: Option<Iteration>| {
            let mut tally = tally.lock().unwrap_or_else(PoisonError::into_inner);
            tally.note(share, iteration).into_iter().for_each(observer);
        };
        let run = |(share, columns): (usize, Range<usize>)| async move {
            let encoded = request.encoded.columns(columns);
            let answer = self.run_share(request, &encoded, &|iteration| note(share, Some(iteration))).await;
            answer.inspect(|_| note(share, None))
        };
        future::try_join_all(shares.into_iter().enumerate().map(run)).await.map(Answer::join)
    }

    async fn run_share(&self, request: &Request, encoded: &Encoded, observer: Observer<'_>) -> Result<Answer> {
        let call = &encoded.call;
        let columns = call.fields.first().map_or(0, |field| field.columns as usize);
        let bytes = request.action.bytes(columns)?.max(total_bytes(&call.fields)?).saturating_add(weight_bytes(call)?);
        Ok(self.call(request.action.name(), request.kernels.clone(), bytes, encoded, observer).await?.0)
    }
}

/// Joins the shares' iterations into those that one solve of all columns would report.
struct Tally {
    histories: Vec<Vec<Iteration>>,
    has_ended: Vec<bool>,
    reported: usize,
}

impl Tally {
    fn new(shares: usize) -> Self {
        Self { histories: vec![Vec::new(); shares], has_ended: vec![false; shares], reported: 0 }
    }

    /// Takes an iteration of a share, or with `None` its end. Returns the iterations that all have now done.
    fn note(&mut self, share: usize, iteration: Option<Iteration>) -> Vec<Iteration> {
        match iteration {
            // A share whose worker was lost repeats its iterations.
            Some(iteration) if iteration.number <= self.histories[share].len() => {}
            Some(iteration) => self.histories[share].push(iteration),
            None => self.has_ended[share] = true,
        }
        let lengths = self.histories.iter().map(Vec::len);
        let running = lengths.clone().zip(&self.has_ended).filter(|(_, has_ended)| !**has_ended);
        let complete = running.map(|(length, _)| length).min().or(lengths.max()).unwrap_or(0);
        let join = |index: usize| {
            let parts = self.histories.iter().filter_map(|history| history.get(index));
            let residual = parts.clone().map(|part| part.residual).fold(0.0, f64::max);
            Iteration::new(index + 1, residual, parts.map(|part| part.active_columns).sum())
        };
        (std::mem::replace(&mut self.reported, complete)..complete).map(join).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_iteration_is_reported_once_though_a_share_starts_again_or_ends_early() {
        let mut tally = Tally::new(2);
        let step = |number, residual, active| Some(Iteration::new(number, residual, active));
        assert_eq!(tally.note(0, step(1, 0.5, 8)), []);
        assert_eq!(tally.note(0, step(2, 0.3, 8)), []);
        assert_eq!(tally.note(1, step(1, 0.7, 0)), [Iteration::new(1, 0.7, 8)]);
        assert_eq!(tally.note(0, step(1, 0.5, 8)), []);
        assert_eq!(tally.note(1, None), [Iteration::new(2, 0.3, 8)]);
        assert_eq!(tally.note(0, step(2, 0.3, 8)), []);
        assert_eq!(tally.note(0, step(3, 0.1, 0)), [Iteration::new(3, 0.1, 0)]);
        assert_eq!(tally.note(0, None), []);
    }
}
