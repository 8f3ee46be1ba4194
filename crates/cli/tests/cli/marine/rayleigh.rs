//! Marchenko from down- and up-going kernels, and on the rows that exist.
