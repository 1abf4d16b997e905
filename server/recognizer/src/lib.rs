//! Speech recognition as a library: load a [`Model`], push audio into a [`Session`], and read [`Event`]s.
//!
//! ```no_run
//! use otolith_recognizer::{Event, Model, Options, Session};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let model = Model::load("en")?;
//! let audio = std::fs::read("call.wav")?;
//! println!("{}", model.recognize(&audio, &Options::default())?.text);
//!
//! let mut session = Session::live(&model, &Options::default())?;
//! for chunk in audio.chunks(3200) {
//!     session.push(chunk);
//!     while let Some(event) = session.next_event()? {
//!         println!("{event:?}");
//!     }
//! }
//! session.end();
//! while let Some(event) = session.next_event()? {
//!     if let Event::Final(recognition) = event {
//!         println!("{}", recognition.text);
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod adapt;
mod answer;
#[doc(hidden)]
pub mod authoring;
mod channels;
mod confidence;
mod definition;
mod digits;
mod endpoint;
mod error;
mod focus;
mod grammar;
mod intake;
mod kaldi;
mod live;
mod locate;
mod model;
mod neural;
mod options;
mod pieces;
mod predecessor;
mod recognition;
mod session;
mod stored;
mod subtitles;
mod tensor_file;
mod utterance;
mod whole;

pub use adapt::{Profile, ProfileError};
pub use channels::Channel;
pub use digits::Digits;
pub use error::{ModelError, RecognizeError};
pub use grammar::{Grammar, GrammarError};
pub use model::{Model, ModelInfo};
pub use options::{MAX_NBEST, Options};
pub use otolith_signal::audio::{AudioError, Encoding, RawFormat};
pub use recognition::{Alternative, Ending, Event, Partial, Phone, Reason, Recognition, Word};
pub use session::{Session, SpeakerStatistics, Step};
