//! What work on Rust's threads has to tell, kept until the Python thread that waits for it passes it on.

use std::cell::RefCell;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};

use pyo3::prelude::*;
use redatum::Progress;
use tracing::field::Field;
use tracing::{Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{Layer, Registry};

use crate::lent::with_settings;

/// The relay of every call that is under way.
static RELAYS: Mutex<Vec<Weak<Relay>>> = Mutex::new(Vec::new());

thread_local! {
    /// The relay of the call that this thread runs.
    static OWN: RefCell<Weak<Relay>> = const { RefCell::new(Weak::new()) };
}

enum Event {
    Begin { task: String, total: u64, done: u64 },
    Advance(u64),
    Note(String),
    Warning(String),
    Log(String),
}

/// The progress and the log of one call.
#[derive(Default)]
pub struct Relay {
    events: Mutex<Vec<Event>>,
    is_cancelled: AtomicBool,
}

impl Relay {
    pub fn new() -> Arc<Self> {
        static LISTENING: Once = Once::new();
        LISTENING.call_once(|| drop(tracing::subscriber::set_global_default(Registry::default().with(Log))));
        let relay = Arc::<Self>::default();
        let mut relays = lock(&RELAYS);
        relays.retain(|other| other.strong_count() > 0);
        relays.push(Arc::downgrade(&relay));
        relay
    }

    /// Makes the log of this thread this call's alone.
    pub fn claim_thread(self: &Arc<Self>) {
        OWN.set(Arc::downgrade(self));
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
    }

    /// Hands all that has happened so far to the methods of a `Watcher`.
    pub fn tell(&self, watcher: &Bound<'_, PyAny>) -> PyResult<()> {
        let events = std::mem::take(&mut *lock(&self.events));
        for event in events {
            match event {
                Event::Begin { task, total, done } => watcher.call_method1("begin", (task, total, done)),
                Event::Advance(units) => watcher.call_method1("advance", (units,)),
                Event::Note(text) => watcher.call_method1("note", (text,)),
                Event::Warning(text) => watcher.call_method1("warn", (with_settings(&text),)),
                Event::Log(text) => watcher.call_method1("log", (with_settings(&text),)),
            }?;
        }
        Ok(())
    }

    /// Steps and notes are merged, so that the list stays short however long Python is busy.
    fn push(&self, event: Event) {
        let mut events = lock(&self.events);
        let recent = events.iter_mut().rev().take_while(|last| matches!(last, Event::Advance(_) | Event::Note(_)));
        for last in recent {
            match (last, &event) {
                (Event::Advance(sum), Event::Advance(units)) => return *sum += units,
                (Event::Note(old), Event::Note(new)) => return old.clone_from(new),
                _ => {}
            }
        }
        events.push(event);
    }
}

// Warnings come through the log, which also has those of commands that are not the library's.
impl Progress for Relay {
    fn begin(&self, task: &str, total: u64, done: u64) {
        self.push(Event::Begin { task: task.into(), total, done });
    }

    fn advance(&self, units: u64) {
        self.push(Event::Advance(units));
    }

    fn note(&self, text: &str) {
        self.push(Event::Note(text.into()));
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Relaxed)
    }
}

/// Sends each line of our log to the call whose thread wrote it. One from a shared thread goes to every call.
struct Log;

impl<S: Subscriber> Layer<S> for Log {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        *metadata.level() <= Level::INFO && metadata.target().starts_with("redatum")
    }

    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let own = OWN.with_borrow(Weak::upgrade);
        let relays: Vec<_> =
            own.map_or_else(|| lock(&RELAYS).iter().filter_map(Weak::upgrade).collect(), |own| vec![own]);
        let kind = if *event.metadata().level() == Level::INFO { Event::Log } else { Event::Warning };
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            if field.name() == "message" {
                relays.iter().for_each(|relay| relay.push(kind(format!("{value:?}"))));
            }
        });
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
