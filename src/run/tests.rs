//! Faults that cannot be caused from outside the process.
