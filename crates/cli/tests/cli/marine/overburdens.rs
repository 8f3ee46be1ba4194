//! Direct waves through a velocity model.
