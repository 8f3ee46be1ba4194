//! Standard error: a progress bar on a terminal, plain lines in a log, and messages that do not tear either.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use redatum_store::Progress;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

use crate::flag_names::with_flags;
use crate::warnings::Warnings;

/// The least time between two lines of progress in a log.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Format {
    /// Of standard output.
    pub json: bool,
    pub log_json: bool,
    pub timestamps: bool,
}

#[derive(Clone)]
pub struct Console {
    pub format: Format,
    pub warnings: Warnings,
    task: Arc<Mutex<Option<Task>>>,
}

struct Task {
    name: String,
    total: u64,
    done: u64,
    /// Units that an earlier run did, which say nothing of this one's speed.
    resumed: u64,
    started: Instant,
    last_line: Instant,
    /// When the work will end, at the speed up to the last finished unit.
    end: Option<Instant>,
    note: String,
    bar: Option<ProgressBar>,
    as_json: bool,
}

impl Console {
    /// Takes over the log.
    pub fn start(format: Format) -> Self {
        let console = Self { format, warnings: Warnings::default(), task: Arc::default() };
        let writer = console.clone();
        let warnings = console.warnings.clone();
        let log = tracing_subscriber::fmt().with_max_level(Level::INFO).log_internal_errors(false);
        match format {
            // Progress is a part of this log, and never draws a bar.
            Format { log_json: true, .. } => {
                log.json().flatten_event(true).with_writer(move || writer.clone()).finish().with(warnings).init()
            }
            Format { timestamps: true, .. } => {
                log.with_target(false).with_writer(move || writer.clone()).finish().with(warnings).init()
            }
            _ => log.event_format(Plain).with_writer(move || writer.clone()).finish().with(warnings).init(),
        }
        console
    }

    /// Ends the task under way.
    pub fn finish(&self, succeeded: bool) {
        let Some(task) = self.task().take() else { return };
        if let Some(bar) = &task.bar {
            bar.finish_and_clear();
        }
        if succeeded {
            task.print(&format!("done in {:.1} s", task.started.elapsed().as_secs_f64()));
        }
    }

    fn task(&self) -> MutexGuard<'_, Option<Task>> {
        self.task.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Progress for Console {
    fn begin(&self, name: &str, total: u64, done: u64) {
        self.finish(true);
        let bar = (io::stderr().is_terminal() && !self.format.log_json).then(|| {
            let style =
                ProgressStyle::with_template("{prefix} {bar:24} {pos}/{len} {wide_msg}").expect("a valid template");
            ProgressBar::new(total).with_style(style).with_prefix(name.to_owned()).with_position(done)
        });
        let now = Instant::now();
        let task = Task {
            name: name.into(),
            total,
            done,
            resumed: done,
            started: now,
            last_line: now,
            end: None,
            note: String::new(),
            as_json: self.format.log_json,
            bar,
        };
        match &task.bar {
            Some(bar) => bar.tick(),
            None => task.print(if done == 0 { "starting" } else { "resuming" }),
        }
        *self.task() = Some(task);
    }

    fn advance(&self, units: u64) {
        if let Some(task) = self.task().as_mut().filter(|_| units > 0) {
            task.done += units;
            let share_left = task.total.saturating_sub(task.done) as f64 / (task.done - task.resumed) as f64;
            task.end = Instant::now().checked_add(task.started.elapsed().mul_f64(share_left));
            task.show();
        }
    }

    fn note(&self, text: &str) {
        if let Some(task) = self.task().as_mut() {
            text.clone_into(&mut task.note);
            task.show();
        }
    }
}

impl Task {
    fn show(&mut self) {
        let left = self.end.map(|end| format!("{} left", HumanDuration(end.saturating_duration_since(Instant::now()))));
        let status =
            left.into_iter().chain((!self.note.is_empty()).then(|| self.note.clone())).collect::<Vec<_>>().join("; ");
        if let Some(bar) = &self.bar {
            bar.set_position(self.done);
            bar.set_message(status);
        } else if self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            self.print(&status);
        }
    }

    fn print(&self, status: &str) {
        if self.as_json {
            return tracing::info!(task = self.name, done = self.done, total = self.total, "{status}");
        }
        // Work goes on even if nobody reads its log.
        let _ = writeln!(io::stderr(), "{}: {}/{}, {status}", self.name, self.done, self.total);
    }
}

impl Write for Console {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let write =
            || io::stderr().write_all(with_flags(&String::from_utf8_lossy(line)).as_bytes()).map(|()| line.len());
        // Progress that is logged as JSON holds the task's lock already, and has no bar.
        if self.format.log_json {
            return write();
        }
        match self.task().as_ref().and_then(|task| task.bar.as_ref()) {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

/// "warning: …" and "error: …", as compilers write them.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Plain {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut writer: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
