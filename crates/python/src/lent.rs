//! A NumPy array as a .npy file that is never written, so that it serves wherever a file does.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::buffer::PyUntypedBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use redatum_storage::{Contents, LentFile};

/// A file in memory, which lasts as long as this object.
#[pyclass(frozen, module = "_redatum.native")]
pub struct Lent(LentFile);

#[pymethods]
impl Lent {
    /// The file of the setting `name` holds `head`, and then the elements of `array` in C order.
    #[new]
    #[pyo3(signature = (name, head, array = None))]
    fn new(name: &str, head: &[u8], array: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        let array = array.map(PyUntypedBuffer::get).transpose()?;
        if array.as_ref().is_some_and(|array| array.dimensions() == 0 || array.suboffsets().is_some()) {
            return Err(PyValueError::new_err(format!("`{name}` must be a plain array with at least one axis")));
        }
        Ok(Self(LentFile::new(name, Arc::new(HeadAndArray { head: head.into(), array }))))
    }

    #[getter]
    fn path(&self) -> PathBuf {
        self.0.path().into()
    }
}

/// A message in which the path of each lent file is replaced by the name of its setting.
pub fn with_settings(message: &str) -> String {
    let mut parts = message.split("<memory ");
    let mut worded = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let Some((_, rest)) = part.split_once(">/").filter(|(number, _)| number.parse::<u64>().is_ok()) else {
            worded.extend(["<memory ", part]);
            continue;
        };
        let end = rest.find(|letter: char| !letter.is_alphanumeric() && letter != '_').unwrap_or(rest.len());
        worded.extend(["`", &rest[..end], "`", &rest[end..]]);
    }
    worded
}

struct HeadAndArray {
    head: Vec<u8>,
    /// While it is held, Python neither frees nor resizes the array.
    array: Option<PyUntypedBuffer>,
}

impl Contents for HeadAndArray {
    fn size(&self) -> u64 {
        (self.head.len() + self.array.as_ref().map_or(0, PyUntypedBuffer::len_bytes)) as u64
    }

    fn read(&self, start: u64, buffer: &mut [u8]) {
        let head = self.head.get(start as usize..).unwrap_or_default();
        let (from_head, rest) = buffer.split_at_mut(head.len().min(buffer.len()));
        from_head.copy_from_slice(&head[..from_head.len()]);
        if let Some(array) = self.array.as_ref().filter(|_| !rest.is_empty()) {
            copy_in_c_order(array, start as usize + from_head.len() - self.head.len(), rest);
        }
    }
}

/// Copies the bytes that would stand from `start` on if the array were contiguous.
fn copy_in_c_order(array: &PyUntypedBuffer, mut start: usize, mut target: &mut [u8]) {
    assert!(start + target.len() <= array.len_bytes(), "a read beyond the array");
    let shape = array.shape();
    let strides = array.strides();
    // The last axes that lie side by side in memory make up one run of bytes.
    let mut run = array.item_size();
    let mut axes = shape.len();
    while axes > 0 && (shape[axes - 1] == 1 || strides[axes - 1] == run as isize) {
        axes -= 1;
        run *= shape[axes];
    }
    // The runs along the next axis make up one row.
    let (row_length, step) = axes.checked_sub(1).map_or((1, 0), |axis| (shape[axis], strides[axis]));
    while !target.is_empty() {
        let mut rest = start / run;
        let mut offset = 0;
        for axis in (0..axes).rev() {
            offset += (rest % shape[axis]) as isize * strides[axis];
            rest /= shape[axis];
        }
        let mut within = start % run;
        for _ in start / run % row_length..row_length {
            let (part, later) = target.split_at_mut((run - within).min(target.len()));
            // SAFETY: the offset is that of an index within the shape, by the assertion above, and the part ends within
            // that index's run. The buffer keeps the memory alive. A thread that writes to the array meanwhile gets
            // mixed values, as it would from NumPy.
            #[allow(unsafe_code)]
            unsafe {
                let source = array.buf_ptr().cast::<u8>().offset(offset).add(within);
                std::ptr::copy_nonoverlapping(source, part.as_mut_ptr(), part.len());
            }
            start += part.len();
            target = later;
            if target.is_empty() {
                return;
            }
            offset += step;
            within = 0;
        }
    }
}
