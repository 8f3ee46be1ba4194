//! The warnings of a run, kept for its JSON answer.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use crate::flag_names::with_flags;

/// A daemon warns for as long as it lives, so only the first so many are kept.
const MOST: usize = 100;

#[derive(Clone, Default)]
pub struct Warnings(Arc<Mutex<Vec<String>>>);

impl Warnings {
    pub fn all(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl<S: Subscriber> Layer<S> for Warnings {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if *event.metadata().level() != Level::WARN {
            return;
        }
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let mut warnings = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            if field.name() == "message" && warnings.len() < MOST {
                warnings.push(with_flags(&format!("{value:?}")).into());
            }
        });
    }
}
