//! Surface multiples removed.
