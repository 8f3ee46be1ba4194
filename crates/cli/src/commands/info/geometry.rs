//! Where the stations and points are, as text and as JSON.

use redatum_job::input::{Extent, LineEnds, Span};
use serde_json::{Value, json};

/// Each list of positions, by its name.
pub struct Geometry(pub Vec<(String, Extent)>);

impl Geometry {
    /// From the extents of the sources and of the receivers, where they are known.
    pub fn of_survey(extents: [Option<Extent>; 2]) -> Self {
        let named = ["sources", "receivers"].into_iter().zip(extents);
        Self(named.filter_map(|(name, extent)| Some((name.into(), extent?))).collect())
    }

    pub fn json(&self) -> Value {
        self.0.iter().map(|(name, extent)| (name.clone(), json!(extent))).collect()
    }

    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (name, Extent { count, x, y, z, spacing, line }) in &self.0 {
            let name = name.replace('_', " ").escape_debug().to_string();
            lines.push(count.map_or(name.clone(), |count| format!("{name} ({count})")));
            let spans = [("x", Some(*x)), ("y", Some(*y)), ("z (down)", Some(*z)), ("spacing", *spacing)];
            lines.extend(spans.iter().filter_map(|(name, span)| Some(format!("  {name:<14} {}", metres((*span)?)))));
            if let Some(LineEnds { start: [x0, y0], end: [x1, y1], azimuth }) = line {
                lines.push(format!("  {:<14} from ({x0}, {y0}) to ({x1}, {y1}), at an azimuth of {azimuth}°", "line"));
            }
        }
        lines
    }
}

fn metres(Span { min, max }: Span) -> String {
    if min == max { format!("{min} m") } else { format!("{min} to {max} m") }
}
