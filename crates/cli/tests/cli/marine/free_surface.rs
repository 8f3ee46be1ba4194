//! Marchenko on data that still has its surface multiples.
