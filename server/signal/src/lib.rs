//! The front end: audio bytes become samples ([`audio`]) and samples become frames ([`features`]).
//!
//! Every stage is fed piece by piece, and none lets the size of the pieces change its output.

pub mod audio;
pub mod features;
pub mod keypad;
pub mod vad;
