//! Making sure, by their identification codes, that traces are one component of a wavefield in time.

use redatum_error::{Result, bad_input, ensure};
use redatum_segy::{Content, SegyFile, Selection, TraceCode};

use super::SeismicFiles;

/// Traces whose values are shown when a selection matches nothing, and the most values that are shown.
const EXAMPLE_TRACES: u64 = 1000;
const EXAMPLES: usize = 8;
const WRONG_CODES: &str = "If only the codes at byte 29 are wrong, give `header` trid=0";

/// The codes of the selected traces so far.
pub(super) struct Codes<'a> {
    files: &'a SeismicFiles,
    /// The code of the first trace.
    first: Option<TraceCode>,
    /// The first trace of a wavefield, and its code.
    component: Option<(u32, TraceCode)>,
}

impl<'a> Codes<'a> {
    pub fn new(files: &'a SeismicFiles) -> Self {
        Self { files, first: None, component: None }
    }

    /// Refuses a trace that is no time series, or is of another component than those before it.
    pub fn admit(&mut self, trace: u32, code: TraceCode) -> Result<()> {
        self.first.get_or_insert(code);
        match code.content {
            Content::Dead | Content::Auxiliary => Ok(()),
            Content::Other => Err(bad_input!(
                "{} has {code}, and so is no seismic time series. Give recorded traces in time, or leave these out \
                 with `select`. {WRONG_CODES}",
                self.files.name_of(trace)
            )),
            Content::Wavefield => {
                let (earlier, component) = *self.component.get_or_insert((trace, code));
                ensure!(
                    code.is_same_component(component),
                    "the traces are of more than one component: {} has {component}, and {} has {code}. Choose one, as \
                     with `select` trid={}. {WRONG_CODES}",
                    self.files.name_of(earlier),
                    self.files.name_of(trace),
                    component.number
                );
                Ok(())
            }
        }
    }

    /// Refuses files in which no trace was selected, or none is of a wavefield.
    pub fn ensure_some_wavefield(&self) -> Result<()> {
        let name = self.files.name();
        let Some(first) = self.first else {
            return Err(bad_input!(
                "no trace of {name} has {}, which `select` asks for. Its first traces have {}",
                listed(&self.files.overrides.select),
                listed(&examples(&self.files.files()[0])?)
            ));
        };
        ensure!(
            self.component.is_some(),
            "{name}: from trace 1 on, every trace is dead or auxiliary; the first has {first}. {WRONG_CODES}"
        );
        Ok(())
    }
}

/// Some of the values that a file has in the fields that are selected by.
fn examples(file: &SegyFile) -> Result<Vec<Selection>> {
    let mut found = Vec::new();
    file.visit(0..file.layout().traces.min(EXAMPLE_TRACES), |_, trace| {
        for value in trace.selected_fields() {
            if found.len() < EXAMPLES && !found.contains(&value) {
                found.push(value);
            }
        }
        Ok(())
    })?;
    Ok(found)
}

fn listed(selections: &[Selection]) -> String {
    selections.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
