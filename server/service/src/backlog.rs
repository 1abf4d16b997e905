//! The messages of a stream that have been read before their turn.
//!
//! A stream that has fallen behind catches up by giving them all to one turn. And on a busy server, the end of the
//! audio is seen while an earlier turn still waits.

use std::collections::VecDeque;

use futures_util::FutureExt;

use crate::conversation::{Line, Message};
use crate::error::Error;

/// No more is read once it holds so many bytes.
const MOST_BYTES: usize = 16 << 10;

type Received = Result<Message, Error>;

#[derive(Default)]
pub(crate) struct Backlog {
    messages: VecDeque<Received>,
    bytes: usize,
}

impl Backlog {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Only audio can have more after it.
    pub(crate) fn has_room(&self) -> bool {
        self.bytes < MOST_BYTES
            && matches!(self.messages.back(), None | Some(Ok(Message::Audio(_))))
    }

    fn has_ended(&self) -> bool {
        matches!(self.messages.back(), Some(Ok(Message::End)))
    }

    fn add(&mut self, message: Received) {
        if let Ok(Message::Audio(audio)) = &message {
            // An empty message counts too, or a flood of them would never yield.
            self.bytes += audio.len().max(256);
        }
        self.messages.push_back(message);
    }

    /// Reads while there is room, and returns only at the end of the audio. Dropping the future loses no message.
    pub(crate) async fn read_to_end(&mut self, line: &mut impl Line) {
        while self.has_room() {
            self.add(line.receive().await);
        }
        if !self.has_ended() {
            std::future::pending().await
        }
    }

    /// Waits until it holds a message, then reads those that have already come. Dropping the future loses none.
    pub(crate) async fn fill(&mut self, line: &mut impl Line) {
        if self.messages.is_empty() {
            self.add(line.receive().await);
        }
        self.read_to_end(line).now_or_never();
    }

    /// Ends the audio here, and says whether the client had yet to end it.
    pub(crate) fn cut(&mut self) -> bool {
        let is_early = !self.has_ended();
        self.messages.extend(is_early.then_some(Ok(Message::End)));
        is_early
    }

    pub(crate) fn drain(&mut self) -> impl Iterator<Item = Received> {
        self.bytes = 0;
        self.messages.drain(..)
    }
}

#[cfg(test)]
mod tests {
    use otolith_recognizer::Event;

    use super::*;

    impl Line for VecDeque<Received> {
        async fn receive(&mut self) -> Received {
            match self.pop_front() {
                Some(message) => message,
                None => std::future::pending().await,
            }
        }

        async fn send(&mut self, _: Event, _: Vec<String>) -> Result<(), Error> {
            Ok(())
        }
    }

    fn audio(bytes: usize) -> Received {
        Ok(Message::Audio(vec![0; bytes].into()))
    }

    /// Whether the end was seen, and how many messages were read.
    fn read(messages: impl IntoIterator<Item = Received>) -> (bool, usize) {
        let (mut backlog, line) = (Backlog::default(), &mut VecDeque::from_iter(messages));
        (backlog.read_to_end(line).now_or_never().is_some(), backlog.drain().count())
    }

    #[test]
    fn reading_stops_at_the_end_at_a_fault_and_when_it_is_full() {
        assert_eq!(read([audio(1600), audio(1600)]), (false, 2));
        assert_eq!(read([audio(1600), Ok(Message::End), audio(1600)]), (true, 2));
        assert_eq!(read([audio(1600), Err(Error::Gone), Ok(Message::End)]), (false, 2));
        assert_eq!(read([audio(MOST_BYTES), Ok(Message::End)]), (false, 1));
        assert_eq!(read((0..1000).map(|_| audio(0))), (false, 64));
    }

    #[test]
    fn audio_that_has_ended_is_not_cut() {
        let (mut backlog, line) = (Backlog::default(), &mut VecDeque::from([Ok(Message::End)]));
        backlog.fill(line).now_or_never().unwrap();
        assert!(!backlog.cut() && backlog.drain().count() == 1);
        assert!(backlog.cut() && backlog.has_ended());
    }
}
