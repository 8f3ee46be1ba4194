//! Workers as jobs of PBS or Slurm: one job each, replaced when it ends, and cancelled with the cluster.

mod script;
mod system;
mod walltime;

use std::time::{Duration, Instant};

use redatum_error::{Error, ErrorKind, Result};

pub use script::Request;
use system::Stopped;
pub use system::System;
pub use walltime::Walltime;

use crate::folder::TICKET;
use crate::log::Log;
use crate::tries::{Tries, outlook};
use crate::{Folder, Milestone, Stop, Ticket};

/// How long the system may fail to say how the jobs are, before the cluster ends.
const LONGEST_OUTAGE: Duration = Duration::from_secs(3600);
/// The pauses, in seconds, after which to look whether cancelled jobs have gone.
const FAREWELL: [u64; 6] = [1, 1, 2, 4, 8, 16];

/// The jobs to keep in a queue.
pub struct Jobs {
    /// Whose queue.
    pub system: System,
    /// From [`Request::script`].
    pub script: String,
    /// How many.
    pub workers: usize,
    /// The time between two looks at the queue.
    pub interval: Duration,
}

#[derive(Clone)]
struct Place {
    state: State,
    tries: Tries,
}

#[derive(Clone)]
enum State {
    Due(Instant),
    Submitted(String),
    GivenUp,
}

impl Jobs {
    /// Keeps them submitted until `stop`, and then cancels them.
    ///
    /// # Errors
    /// If the first job is refused, it has given up on all, or some cannot be cancelled.
    pub fn run(&self, ticket: &Ticket, folder: &Folder, stop: &Stop) -> Result<()> {
        folder.write_private(TICKET, &ticket.line())?;
        let mut places = vec![Place { state: State::Due(Instant::now()), tries: Tries::default() }; self.workers];
        let kept = self.keep(&mut places, folder, stop);
        let cancelled = self.cancel(submitted(&places));
        if let (Err(error), Err(_)) = (&kept, &cancelled) {
            tracing::error!("{error}");
        }
        cancelled.and(kept)
    }

    fn keep(&self, places: &mut [Place], folder: &Folder, stop: &Stop) -> Result<()> {
        let (mut has_submitted, mut last_answer) = (false, Instant::now());
        loop {
            let is_due = |place: &&mut Place| matches!(place.state, State::Due(time) if time <= Instant::now());
            for place in places.iter_mut().filter(is_due).take_while(|_| !stop.is_asked()) {
                match self.system.submit(&self.script) {
                    Ok(job) => {
                        tracing::info!("job {job} is submitted");
                        (place.state, has_submitted) = (State::Submitted(job), true);
                    }
                    Err(error) if !has_submitted => return Err(error),
                    Err(error) => tracing::warn!("{error}. {}", place.vacate(None)),
                }
            }
            if places.iter().all(|place| matches!(place.state, State::GivenUp)) {
                let message =
                    format!("no job has a worker; the warnings above and {} say why", folder.logs().display());
                return Err(Error::new(ErrorKind::Unavailable, message));
            }
            if stop.comes_within(self.interval) {
                return Ok(());
            }
            match self.system.stopped(&submitted(places)) {
                Ok(stopped) => {
                    last_answer = Instant::now();
                    self.cancel_held(&stopped);
                    let ended: Vec<_> = ended_among(stopped).map(String::from).collect();
                    places.iter_mut().for_each(|place| place.notice(&ended, folder));
                }
                Err(error) if last_answer.elapsed() > LONGEST_OUTAGE => return Err(error),
                Err(error) => tracing::warn!("{error}"),
            }
        }
    }

    /// Such a job would wait for ever. Once it has ended it is replaced, as any other that never had a worker.
    fn cancel_held(&self, stopped: &[(&str, Stopped)]) {
        for (job, state) in stopped {
            if let Stopped::Held(reason) = state {
                let complaint = self.system.cancel(&[job]);
                let outcome =
                    complaint.map_or("It is cancelled".into(), |words| format!("It cannot be cancelled: {words}"));
                tracing::warn!("job {job} is held ({reason:?}). {outcome}");
            }
        }
    }

    fn cancel(&self, mut jobs: Vec<&str>) -> Result<()> {
        if jobs.is_empty() {
            return Ok(());
        }
        let mut complaint = self.system.cancel(&jobs);
        for pause in FAREWELL {
            std::thread::sleep(Duration::from_secs(pause));
            let ended: Vec<_> = ended_among(self.system.stopped(&jobs).unwrap_or_default()).collect();
            jobs.retain(|job| !ended.contains(job));
            if jobs.is_empty() {
                return Ok(());
            }
            complaint = complaint.and_then(|_| self.system.cancel(&jobs));
        }
        // Without a complaint the system has taken the order, and a slow epilogue is its own affair.
        complaint.map_or(Ok(()), |complaint| {
            let way_out = format!("Run: {} {}", self.system.canceller(), jobs.join(" "));
            Err(Error::new(ErrorKind::Unavailable, format!("jobs could not be cancelled: {complaint}. {way_out}")))
        })
    }
}

impl Place {
    fn notice(&mut self, ended: &[String], folder: &Folder) {
        let job = match &self.state {
            State::Submitted(job) if ended.contains(job) => job.clone(),
            _ => return,
        };
        let log = Log { path: folder.logs().join(format!("{job}.log")), start: 0 };
        let reached = log.milestone();
        let outlook = self.vacate(reached);
        match log.last_words() {
            _ if reached == Some(Milestone::Sound) => tracing::info!("job {job} has ended. {outlook}"),
            Some(words) => tracing::warn!("job {job} has failed, after {words:?}. {outlook}"),
            None => {
                tracing::warn!("job {job} has ended without a log; did it start, and do the nodes see --dir? {outlook}")
            }
        }
    }

    /// Says what comes next.
    fn vacate(&mut self, reached: Option<Milestone>) -> String {
        let pause = self.tries.ended(reached);
        self.state = pause.map_or(State::GivenUp, |pause| State::Due(Instant::now() + pause));
        outlook(pause)
    }
}

fn ended_among(stopped: Vec<(&str, Stopped)>) -> impl Iterator<Item = &str> {
    stopped.into_iter().filter(|(_, state)| matches!(state, Stopped::Ended)).map(|(job, _)| job)
}

fn submitted(places: &[Place]) -> Vec<&str> {
    let jobs = places.iter().map(|place| if let State::Submitted(job) = &place.state { Some(&**job) } else { None });
    jobs.flatten().collect()
}
