//! The files of a run, one kind at a time.
