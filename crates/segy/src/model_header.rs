//! What headers say where the traces are the columns of a model in depth.

use redatum_error::Result;

use crate::layout::{FILE_HEADER, TRACE_HEADER};
use crate::{Container, SegyFile};

/// A step of this many units or more in the 16-bit interval is in thousandths, as a time would be in microseconds.
const THOUSANDTHS_FROM: f64 = 250.0;

/// The axes that a file states for all its traces, in metres.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ModelAxes {
    /// Between samples: SU's `d1`, or else the sample interval.
    pub depth_step: Option<f64>,
    /// Of the first sample: SU's `f1`, or else the delay, with a metre for a millisecond. `None` if it is zero.
    pub first_depth: Option<f64>,
    /// Between traces: SU's `d2`.
    pub trace_step: Option<f64>,
    /// Of the first trace: SU's `f2`. `None` if it is zero.
    pub first_trace: Option<f64>,
}

/// Where one column of a model lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ColumnHeader {
    /// The x and y of the CDP, of the receiver and of the source, in metres.
    pub places: [[f64; 2]; 3],
    /// The inline and the crossline number.
    pub lines: [i32; 2],
}

impl SegyFile {
    /// The axes of a model, by the file's header and the first trace's.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn model_axes(&self) -> Result<ModelAxes> {
        let layout = self.layout();
        let order = layout.byte_order;
        let header = self.blob().read(layout.start..layout.start + TRACE_HEADER as u64)?;
        let mut interval = f64::from(u16::from_be_bytes(order.word(&header, 117)));
        let mut delay = f64::from(i16::from_be_bytes(order.word(&header, 109)));
        if layout.container == Container::Segy {
            let head = self.blob().read(0..FILE_HEADER)?;
            let precise = if layout.revision == 2 { f64::from_be_bytes(order.word(&head, 3273)) } else { 0.0 };
            let intervals = [precise, u16::from_be_bytes(order.word(&head, 3217)).into(), interval];
            interval = intervals.into_iter().find(|step| step.is_finite() && *step > 0.0).unwrap_or(0.0);
            let scalar = i16::from_be_bytes(order.word(&header, 215));
            if [10, 100, 1000, 10000].contains(&scalar.unsigned_abs()) {
                delay *= factor(scalar);
            }
        }
        let step = if interval >= THOUSANDTHS_FROM { interval / 1e3 } else { interval };
        let [d1, f1, d2, f2] = self.su_floats(&header);
        let in_metres = |length: Option<f64>| Some(length.filter(|&length| length != 0.0)? * layout.units.in_metres());
        Ok(ModelAxes {
            depth_step: in_metres(d1.or(Some(step))),
            first_depth: in_metres(f1.or(Some(delay))),
            trace_step: in_metres(d2),
            first_trace: in_metres(f2),
        })
    }

    /// Where each trace lies.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn column_headers(&self) -> Result<Vec<ColumnHeader>> {
        let layout = self.layout();
        let order = layout.byte_order;
        let starts = (0..layout.traces).map(|trace| layout.start + trace * layout.trace_bytes());
        let mut columns = Vec::new();
        self.blob().read_ranges(starts.map(|start| start..start + TRACE_HEADER as u64), |_, header| {
            // SU has its floats where SEG-Y has the CDP and the line numbers, which a converted file may still hold.
            let has_floats = self.su_floats(header).iter().any(Option::is_some);
            let long = |byte| if has_floats && byte > 180 { 0 } else { i32::from_be_bytes(order.word(header, byte)) };
            let metres = factor(i16::from_be_bytes(order.word(header, 71))) * layout.units.in_metres();
            let places = [181, 81, 73].map(|byte| [byte, byte + 4].map(|byte| f64::from(long(byte)) * metres));
            columns.push(ColumnHeader { places, lines: [189, 193].map(long) });
            Ok(())
        })?;
        Ok(columns)
    }

    /// SU's `d1`, `f1`, `d2` and `f2`, where they are set. The bits of a whole number make a far smaller float.
    fn su_floats(&self, header: &[u8]) -> [Option<f64>; 4] {
        [181, 185, 189, 193].map(|byte| {
            let value = f32::from_be_bytes(self.layout().byte_order.word(header, byte));
            let is_set = self.layout().container == Container::Su && (1e-5..1e9).contains(&value.abs());
            // By way of the shortest decimal, 0.1 stays 0.1.
            value.to_string().parse().ok().filter(|_| is_set)
        })
    }
}

/// A header's scalar multiplies if it is positive, and divides if it is negative.
fn factor(scalar: i16) -> f64 {
    if scalar < 0 { -1.0 / f64::from(scalar) } else { scalar.max(1).into() }
}
