//! The boxes of an MP4 file (ISO/IEC 14496-12) that describe an audio track and say where its packets lie.
//!
//! Each function gives `None` for a box that is missing or malformed.

use super::super::input::big_endian;

/// Where each packet begins in the file, and its length. Tables can state billions of packets, so none is expanded.
pub(super) type Packets = Box<dyn Iterator<Item = (u64, u64)> + Send>;

/// The head of a box.
pub(super) struct Header {
    pub(super) kind: [u8; 4],
    pub(super) own_length: usize,
    /// Of the whole box. One that runs to the end of the file has the greatest length.
    pub(super) length: u64,
}

impl Header {
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        let kind = *bytes.get(4..)?.first_chunk()?;
        let (own_length, length) = match big_endian(&bytes[..4]) {
            0 => (8, u64::MAX),
            1 => (16, big_endian(bytes.get(8..16)?)),
            length => (8, length),
        };
        Some(Self { kind, own_length, length })
    }
}

/// Takes a number of so many bytes off the front.
fn take(bytes: &mut &[u8], count: usize) -> Option<u64> {
    bytes.split_off(..count).map(big_endian)
}

/// The kind and the content of each box in a parent's content.
pub(super) fn children(mut bytes: &[u8]) -> impl Iterator<Item = ([u8; 4], &[u8])> {
    std::iter::from_fn(move || {
        let Header { kind, own_length, length } = Header::parse(bytes)?;
        Some((kind, bytes.split_off(..length.min(bytes.len() as u64) as usize)?.get(own_length..)?))
    })
}

fn all<'a>(bytes: &'a [u8], kind: &str) -> impl Iterator<Item = &'a [u8]> {
    children(bytes).filter(move |child| child.0 == kind.as_bytes()).map(|child| child.1)
}

/// The content of the first box on a path such as `mdia/hdlr`.
pub(super) fn find<'a>(bytes: &'a [u8], path: &str) -> Option<&'a [u8]> {
    path.split('/').try_fold(bytes, |parent, kind| all(parent, kind).next())
}

/// A field that follows a box's version and two times, whose size depends on that version.
fn after_times(content: &[u8]) -> Option<u64> {
    take(&mut content.get(if *content.first()? == 1 { 20 } else { 12 }..)?, 4)
}

/// The entries of a table box, each of `width` bytes, after its version and count.
fn entries(content: &[u8], width: usize) -> Option<std::slice::ChunksExact<'_, u8>> {
    Some(content.get(8..)?.chunks_exact(width))
}

/// One `trak` box.
pub(super) struct TrackBox<'a>(&'a [u8]);

impl<'a> TrackBox<'a> {
    pub(super) fn first_audio(movie: &'a [u8]) -> Option<Self> {
        let is_audio =
            |track: &&[u8]| find(track, "mdia/hdlr").and_then(|it| it.get(8..12)) == Some(b"soun");
        all(movie, "trak").find(is_audio).map(Self)
    }

    pub(super) fn id(&self) -> Option<u64> {
        after_times(find(self.0, "tkhd")?)
    }

    /// The codec's four letters, and the boxes that configure it.
    pub(super) fn description(&self) -> Option<([u8; 4], &'a [u8])> {
        let (codec, entry) = children(find(self.0, "mdia/minf/stbl/stsd")?.get(8..)?).next()?;
        // QuickTime's later versions have more fields, and wrap the boxes in another.
        let boxes = entry.get(*[28, 44, 64].get(usize::from(*entry.get(9)?))?..)?;
        Some((codec, find(boxes, "wave").unwrap_or(boxes)))
    }

    /// The seconds that the edit list drops at the start.
    pub(super) fn delay(&self) -> Option<f64> {
        let edits = find(self.0, "edts/elst")?;
        let width = if *edits.first()? == 1 { 8 } else { 4 };
        let mut starts = entries(edits, 2 * width + 4)?.map(|entry| &entry[width..2 * width]);
        let start = big_endian(starts.find(|start| start[0] < 0x80)?);
        Some(start as f64 / after_times(find(self.0, "mdia/mdhd")?)?.max(1) as f64)
    }

    /// The packets that the file's index lists, which lie in chunks.
    pub(super) fn packets(&self) -> Option<Packets> {
        let table = find(self.0, "mdia/minf/stbl")?;
        let offsets = find(table, "stco")
            .map_or_else(|| entries(find(table, "co64")?, 8), |it| entries(it, 4))?;
        let runs = entries(find(table, "stsc")?, 12)?
            .map(|it| (big_endian(&it[..4]), big_endian(&it[4..8])));
        let (mut runs, mut per_chunk) = (runs.peekable(), 0);
        let chunks = Vec::from_iter((1..).zip(offsets).map(|(number, offset)| {
            per_chunk = runs.next_if(|run| run.0 <= number).map_or(per_chunk, |run| run.1);
            (big_endian(offset), per_chunk)
        }));
        let mut sizes = find(table, "stsz")?.get(4..)?;
        let (common_size, count) = (take(&mut sizes, 4)?, take(&mut sizes, 4)?);
        let listed = Vec::from_iter(
            sizes.chunks_exact(4).map(|it| big_endian(it) as u32).filter(|_| common_size == 0),
        );
        let sizes = listed
            .into_iter()
            .map(u64::from)
            .chain(std::iter::repeat(common_size))
            .take(count as usize);
        let starts = chunks.into_iter().flat_map(|(offset, count)| {
            (0..count).map(move |place| (place == 0).then_some(offset))
        });
        Some(end_to_end(starts.zip(sizes)))
    }
}

/// Each packet that has no start of its own follows the one before it.
fn end_to_end(packets: impl Iterator<Item = (Option<u64>, u64)> + Send + 'static) -> Packets {
    Box::new(packets.scan(0, |end: &mut u64, (start, size)| {
        let start = start.unwrap_or(*end);
        *end = start.saturating_add(size);
        Some((start, size))
    }))
}

/// The size that a track's packets have in fragments that state none.
pub(super) fn default_size(movie: &[u8], track: u64) -> Option<u64> {
    let own =
        all(find(movie, "mvex")?, "trex").find(|it| it.get(4..8).map(big_endian) == Some(track))?;
    own.get(16..20).map(big_endian)
}

/// The packets of a track in the `moof` box that begins at `position`.
pub(super) fn fragment_packets(
    fragment: &[u8],
    position: u64,
    track: u64,
    default_size: u64,
) -> Option<Packets> {
    let mut runs = Vec::new();
    for part in all(fragment, "traf") {
        let mut header = find(part, "tfhd")?;
        let flags = take(&mut header, 4)?;
        if take(&mut header, 4)? != track {
            continue;
        }
        let mut optional =
            |flag: u64, bytes: usize| take(&mut header, if flags & flag == 0 { 0 } else { bytes });
        let (base, _description, _duration, size) =
            (optional(1, 8)?, optional(2, 4)?, optional(8, 4)?, optional(0x10, 4)?);
        let base = if flags & 1 == 0 { position } else { base };
        let size = if flags & 0x10 == 0 { default_size } else { size };
        for (number, mut run) in all(part, "trun").enumerate() {
            let (flags, count) = (take(&mut run, 4)?, take(&mut run, 4)?);
            let bytes_of = |fields: u64| 4 * (flags & fields).count_ones() as usize;
            let offset = take(&mut run, bytes_of(1))? as i32;
            let start =
                (flags & 1 != 0 || number == 0).then(|| base.saturating_add_signed(offset.into()));
            // Each packet may have a duration, a size, flags and an offset of time, in that order.
            let rows = run
                .get(bytes_of(4)..)?
                .chunks_exact(bytes_of(0xf00).max(1))
                .filter(|_| flags & 0x200 != 0);
            let listed = Vec::from_iter(rows.map(|row| big_endian(&row[bytes_of(0x100)..][..4])));
            let sizes = listed.into_iter().chain(std::iter::repeat(size)).take(count as usize);
            runs.push([start].into_iter().chain(std::iter::repeat(None)).zip(sizes));
        }
    }
    Some(end_to_end(runs.into_iter().flatten()))
}

/// The object type and the decoder's configuration in an `esds` box (ISO/IEC 14496-1).
pub(super) fn elementary_stream(content: &[u8]) -> Option<(u8, &[u8])> {
    /// A descriptor is a tag, a length of seven bits a byte, and its content.
    fn descriptor(bytes: &[u8], tag: u8) -> Option<&[u8]> {
        let rest = bytes.strip_prefix(&[tag])?;
        rest.get(rest.iter().position(|&byte| byte < 0x80)? + 1..)
    }
    let stream = descriptor(content.get(4..)?, 3)?;
    let optional_fields = 2 * (stream.get(2)? & 0xa0).count_ones() as usize;
    let decoder = descriptor(stream.get(3 + optional_fields..)?, 4)?;
    Some((*decoder.first()?, descriptor(decoder.get(13..)?, 5).unwrap_or_default()))
}
