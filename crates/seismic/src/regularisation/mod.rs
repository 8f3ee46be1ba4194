//! Filling a co-located grid or line from the traces that a survey recorded.
