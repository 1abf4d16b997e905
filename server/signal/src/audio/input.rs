/// The bytes that have arrived and are not yet read.
#[derive(Default)]
pub(super) struct Input {
    buffer: Vec<u8>,
    start: usize,
    /// Bytes to drop as they arrive, so that a large tag is never held.
    skipping: u64,
    received: u64,
    ended: bool,
}

impl Input {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        if self.ended {
            return;
        }
        self.received += bytes.len() as u64;
        let dropped = self.skipping.min(bytes.len() as u64);
        self.skipping -= dropped;
        if self.start > self.buffer.len() / 2 {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
        self.buffer.extend_from_slice(&bytes[dropped as usize..]);
    }

    pub(super) fn end(&mut self) {
        self.ended = true;
    }

    pub(super) fn ended(&self) -> bool {
        self.ended
    }

    pub(super) fn received(&self) -> u64 {
        self.received
    }

    /// The place in the stream of the next byte that will be read.
    pub(super) fn position(&self) -> u64 {
        (self.received - self.bytes().len() as u64).saturating_add(self.skipping)
    }

    /// The memory that it takes.
    pub(super) fn held_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.ended && self.bytes().is_empty()
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// The next `count` bytes, once they have all arrived.
    pub(super) fn peek(&self, count: usize) -> Option<&[u8]> {
        self.bytes().get(..count)
    }

    /// The next `count` bytes, or fewer if the input ends sooner. Deciding on no more than these keeps a
    /// result independent of how the bytes were chunked.
    pub(super) fn peek_up_to(&self, count: usize) -> Option<&[u8]> {
        self.peek(count).or(self.ended.then(|| self.bytes()))
    }

    /// Passes over `count` bytes, including ones that have yet to arrive.
    pub(super) fn skip(&mut self, count: u64) {
        let present = count.min(self.bytes().len() as u64);
        self.start += present as usize;
        self.skipping = self.skipping.saturating_add(count - present);
    }
}

/// An unsigned integer of up to eight bytes.
pub(super) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// An unsigned integer of up to eight bytes.
pub(super) fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte))
}
