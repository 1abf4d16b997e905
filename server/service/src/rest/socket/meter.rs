//! Counts a WebSocket's messages against the common limit of memory, before their bytes have come.
//!
//! The WebSocket library sets room aside as soon as a frame states its length, shows nothing of a message until it is
//! whole, and keeps its buffer afterwards. So this reads the frames' headers on their way to the library, and a socket
//! holds the size of its largest message until it closes.

use std::io::{self, Cursor};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};

use super::LARGEST_MESSAGE;
use crate::error::Error;
use crate::gate::{Caller, Memory};

/// Follows the frames of a stream of bytes.
#[derive(Default)]
struct Frames {
    /// The start of a header whose rest has not come.
    header: Vec<u8>,
    payload_left: u64,
    /// The stated length of the current message's frames so far.
    message: u64,
    largest: u64,
}

impl Frames {
    fn follow(&mut self, mut bytes: &[u8]) {
        while let Some((&byte, rest)) = bytes.split_first() {
            if self.payload_left > 0 {
                let count = self.payload_left.min(bytes.len() as u64);
                (self.payload_left, bytes) = (self.payload_left - count, &bytes[count as usize..]);
                continue;
            }
            self.header.push(byte);
            bytes = rest;
            match FrameHeader::parse(&mut Cursor::new(&self.header)) {
                Ok(None) => continue,
                Ok(Some((header, length))) => {
                    self.payload_left = length;
                    match header.opcode {
                        OpCode::Data(Data::Continue) => {
                            self.message = self.message.saturating_add(length)
                        }
                        OpCode::Data(_) => self.message = length,
                        OpCode::Control(_) => {}
                    }
                    self.largest = self.largest.max(self.message).max(length);
                }
                // The library meets the same fault, and ends the stream.
                Err(_) => self.payload_left = u64::MAX,
            }
            self.header.clear();
        }
    }
}

pub(super) struct Metered<S> {
    socket: S,
    caller: Caller,
    frames: Frames,
    is_refused: bool,
}

impl<S> Metered<S> {
    pub(super) fn new(socket: S, caller: Caller) -> Self {
        Self { socket, caller, frames: Frames::default(), is_refused: false }
    }

    /// The socket itself, past the count.
    pub(super) fn inner(&mut self) -> &mut S {
        &mut self.socket
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Metered<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let (this, before) = (self.get_mut(), buffer.filled().len());
        if this.is_refused {
            return Poll::Ready(Err(io::Error::other(Error::Gone)));
        }
        ready!(Pin::new(&mut this.socket).poll_read(context, buffer))?;
        this.frames.follow(&buffer.filled()[before..]);
        // The library refuses a longer message itself.
        let held = this
            .caller
            .place
            .hold(Memory::Socket, this.frames.largest.min(LARGEST_MESSAGE as u64) as usize);
        if held.is_err() {
            buffer.set_filled(before);
            this.is_refused = true;
        }
        Poll::Ready(held.map_err(io::Error::other))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Metered<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.get_mut().socket).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().socket).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().socket).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frames_of_one_message_add_up_however_the_bytes_are_cut() {
        let frame = |first: u8, length: u16| {
            [&[first, 0x80 | 126], &length.to_be_bytes()[..], &[0; 4], &vec![0xff; length.into()]]
                .concat()
        };
        let (whole, begun, ping, ended) = (0x82, 0x02, 0x89, 0x80);
        let bytes = [
            frame(whole, 300),
            frame(begun, 200),
            frame(ping, 126),
            frame(ended, 250),
            frame(whole, 400),
        ]
        .concat();
        for size in [1, 3, 7, 5000] {
            let mut frames = Frames::default();
            bytes.chunks(size).for_each(|chunk| frames.follow(chunk));
            assert_eq!((frames.largest, frames.payload_left), (450, 0));
        }
    }
}
