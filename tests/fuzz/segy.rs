//! Any bytes as a seismic file give traces or an error, and never a panic or a large allocation.

#![no_main]

use std::io::Write;

use redatum_segy::{Overrides, SegyFile};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The first byte chooses SU or SEG-Y. The text header of that says nothing, so no input is spent on it.
    let Some((kind, bytes)) = bytes.split_first() else { return };
    let (suffix, text) = if kind & 1 == 0 { (".su", 0) } else { (".sgy", 3200) };
    let mut saved = tempfile::Builder::new().suffix(suffix).tempfile().unwrap();
    saved.write_all(&[&vec![0; text], bytes].concat()).unwrap();
    let Ok(file) = SegyFile::open(saved.path(), &Overrides::default()) else { return };
    assert!(file.layout().samples <= bytes.len() + text);
    let mut samples = vec![0.0; file.layout().samples];
    let _ = file.doubts();
    let _ = file.visit(0..file.layout().traces, |_, trace| {
        std::hint::black_box((trace.header(), trace.code(), trace.stray_dt()));
        trace.decode(&mut samples);
        Ok(())
    });
});
