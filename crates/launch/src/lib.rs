//! starting workers by SSH, PBS and Slurm, and what they cost.
