//! Pressure and vertical velocity to down- and up-going kernels, and their deconvolution.
