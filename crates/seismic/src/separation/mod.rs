//! Pressure and vertical velocity to down- and up-going fields.
