//! seismic_files
