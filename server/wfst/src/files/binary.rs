//! OpenFst's binary `vector` and `const` files.
//!
//! `rustfst`'s own reader trusts the offsets and counts in a file and builds the whole machine in memory.
//! This one checks every number and hands out one state at a time.

use std::io::{self, BufRead, Read};

use otolith_lexicon::SymbolTable;

use super::Machine;
use crate::{Fst, Semiring, StdArc};

pub(super) const FST_MAGIC: i32 = 2_125_659_606;
pub(super) const HAS_INPUT_SYMBOLS: i32 = 1;
pub(super) const HAS_OUTPUT_SYMBOLS: i32 = 2;
const IS_ALIGNED: i32 = 4;
const ALIGNMENT: u64 = 16;
const ARC_BYTES: u64 = 16;
const CONST_STATE_BYTES: u64 = 20;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FstError {
    #[error("it is not a binary OpenFst file{0}")]
    NotAnFst(&'static str),
    #[error(
        "it is an FST of type {0:?}, and only \"vector\" and \"const\" can be read: run fstconvert on it"
    )]
    FstType(String),
    #[error(
        "its arcs are of type {0:?}, and only standard, log, real and boolean ones can be read"
    )]
    ArcType(String),
    #[error("it is cut off")]
    CutOff,
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for FstError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutOff } else { Self::Io(error) }
    }
}

/// What a header calls a semiring's arcs. OpenFst has no Boolean ones, and has real ones from 1.8 on.
pub(super) fn arc_type(semiring: Semiring) -> &'static str {
    match semiring {
        Semiring::Tropical => "standard",
        Semiring::Log => "log",
        Semiring::Probability => "real",
        Semiring::Boolean => "boolean",
    }
}

/// Little-endian values from a source of known length.
struct Source<R> {
    reader: R,
    position: u64,
    length: u64,
    semiring: Semiring,
}

impl<R: BufRead> Source<R> {
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], FstError> {
        let mut bytes = [0; N];
        self.reader.read_exact(&mut bytes)?;
        self.position += N as u64;
        Ok(bytes)
    }

    fn i32(&mut self) -> Result<i32, FstError> {
        self.bytes().map(i32::from_le_bytes)
    }

    fn i64(&mut self) -> Result<i64, FstError> {
        self.bytes().map(i64::from_le_bytes)
    }

    fn weight(&mut self) -> Result<f32, FstError> {
        let weight = f32::from_le_bytes(self.bytes()?);
        let cost = self.semiring.cost_of(weight.into());
        cost.ok_or_else(|| FstError::Damaged(format!("a weight is {weight}")))
    }

    /// Checks that `count` items of `size` bytes could still follow, before anything is allocated for them.
    fn fitting(&self, count: i64, size: u64) -> Result<usize, FstError> {
        let count =
            u64::try_from(count).map_err(|_| FstError::Damaged(format!("a count is {count}")))?;
        if count > self.length.saturating_sub(self.position) / size {
            Err(FstError::CutOff)
        } else {
            Ok(count as usize)
        }
    }

    fn string(&mut self) -> Result<String, FstError> {
        let length = self.i32()?;
        let mut bytes = Vec::new();
        let length = self.fitting(length.into(), 1)? as u64;
        self.position += (&mut self.reader).take(length).read_to_end(&mut bytes)? as u64;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn type_name(&mut self) -> Result<String, FstError> {
        Ok(self.string()?.chars().take(64).collect())
    }

    fn symbol_table(&mut self) -> Result<SymbolTable, FstError> {
        let (_magic, _name, _next_key) = (self.i32()?, self.string()?, self.i64()?);
        let mut entries = Vec::new();
        for _ in 0..self.i64()? {
            let (symbol, key) = (self.string()?, self.i64()?);
            entries.extend(u32::try_from(key).map(|key| (key, symbol)));
        }
        Ok(entries.into_iter().collect())
    }

    fn align(&mut self) -> Result<(), FstError> {
        while !self.position.is_multiple_of(ALIGNMENT) {
            self.bytes::<1>()?;
        }
        Ok(())
    }
}

/// Reads the states of a file in order. Labels and next states are known not to be negative. Whether a
/// next state exists is for the caller to check, since a file need not say how many there are.
pub struct FstReader<R> {
    source: Source<R>,
    start: Option<u32>,
    symbols: [Option<SymbolTable>; 2],
    states_left: Option<usize>,
    /// The final weight and arc count of each state, which a `const` file holds ahead of all arcs.
    const_states: Option<std::vec::IntoIter<(f32, u32)>>,
    arcs: Vec<StdArc>,
}

impl<R: BufRead> FstReader<R> {
    /// Reads the header of a file that is `length` bytes long.
    pub fn new(reader: R, length: u64) -> Result<Self, FstError> {
        let mut source = Source { reader, position: 0, length, semiring: Semiring::Tropical };
        match source.bytes::<4>()? {
            magic if i32::from_le_bytes(magic) == FST_MAGIC => {}
            [0x1f, 0x8b, ..] => return Err(FstError::NotAnFst(": run gunzip on it")),
            [b'0'..=b'9', ..] => {
                return Err(FstError::NotAnFst(": run fstcompile or otolith fst compile on it"));
            }
            _ => return Err(FstError::NotAnFst("")),
        }
        let (fst_type, arcs) = (source.type_name()?, source.type_name()?);
        let (version, flags, _properties) = (source.i32()?, source.i32()?, source.i64()?);
        let (start, state_count, arc_count) = (source.i64()?, source.i64()?, source.i64()?);
        let semiring = Semiring::ALL.into_iter().find(|&semiring| arc_type(semiring) == arcs);
        source.semiring = semiring.ok_or(FstError::ArcType(arcs))?;
        let mut table = |flag: i32| (flags & flag != 0).then(|| source.symbol_table()).transpose();
        let symbols = [table(HAS_INPUT_SYMBOLS)?, table(HAS_OUTPUT_SYMBOLS)?];
        let (states_left, const_states) = match fst_type.as_str() {
            "vector" if state_count == -1 => (None, None),
            "vector" => (Some(source.fitting(state_count, 12)?), None),
            "const" => {
                let aligned = version == 1 || flags & IS_ALIGNED != 0;
                let states = read_const_states(&mut source, state_count, arc_count, aligned)?;
                (Some(states.len()), Some(states.into_iter()))
            }
            _ => return Err(FstError::FstType(fst_type)),
        };
        Ok(Self {
            source,
            start: u32::try_from(start).ok(),
            symbols,
            states_left,
            const_states,
            arcs: Vec::new(),
        })
    }

    /// None if the machine is empty.
    pub fn start(&self) -> Option<u32> {
        self.start
    }

    /// The next state's final weight, infinite if it is not final, and its arcs.
    pub fn next_state(&mut self) -> Result<Option<(f32, &[StdArc])>, FstError> {
        match &mut self.states_left {
            Some(0) => return Ok(None),
            Some(left) => *left -= 1,
            None if self.source.position == self.source.length => return Ok(None),
            None => {}
        }
        let (final_weight, arc_count) = match self.const_states.as_mut().and_then(Iterator::next) {
            Some((final_weight, arc_count)) => (final_weight, arc_count.into()),
            None => (self.source.weight()?, self.source.i64()?),
        };
        self.arcs.clear();
        for _ in 0..self.source.fitting(arc_count, ARC_BYTES)? {
            let (input, output) = (self.source.i32()?, self.source.i32()?);
            let (weight, next) = (self.source.weight()?, self.source.i32()?);
            if input.min(output).min(next) < 0 {
                return Err(FstError::Damaged("an arc has a negative label or next state".into()));
            }
            self.arcs.push(StdArc::new(input as u32, output as u32, weight, next as u32));
        }
        Ok(Some((final_weight, &self.arcs)))
    }
}

impl Machine {
    pub fn parse_binary(bytes: &[u8]) -> Result<Self, FstError> {
        let mut reader = FstReader::new(bytes, bytes.len() as u64)?;
        let mut fst = Fst::starting_at(reader.start());
        while let Some((final_weight, arcs)) = reader.next_state()? {
            fst.push_state(final_weight, arcs.iter().copied());
        }
        let mut targets = fst.all_arcs().iter().map(|arc| arc.next).chain(fst.start());
        if let Some(state) = targets.find(|state| !fst.states().contains(state)) {
            return Err(FstError::Damaged(format!("it has no state {state}")));
        }
        let [input_symbols, output_symbols] = reader.symbols;
        Ok(Self { fst, semiring: reader.source.semiring, input_symbols, output_symbols })
    }
}

fn read_const_states<R: BufRead>(
    source: &mut Source<R>,
    state_count: i64,
    arc_count: i64,
    aligned: bool,
) -> Result<Vec<(f32, u32)>, FstError> {
    if aligned {
        source.align()?;
    }
    let mut states = Vec::with_capacity(source.fitting(state_count, CONST_STATE_BYTES)?);
    let mut expected_offset = 0;
    for state in 0..state_count {
        let (final_weight, offset, count) =
            (source.weight()?, source.i32()? as u32, source.i32()? as u32);
        let _epsilon_counts = source.bytes::<8>()?;
        if i64::from(offset) != expected_offset {
            return Err(FstError::Damaged(format!("the arcs of state {state} are out of place")));
        }
        expected_offset += i64::from(count);
        states.push((final_weight, count));
    }
    if expected_offset != arc_count {
        return Err(FstError::Damaged(format!(
            "its header counts {arc_count} arcs, and its states {expected_offset}"
        )));
    }
    if aligned {
        source.align()?;
    }
    source.fitting(arc_count, ARC_BYTES)?;
    Ok(states)
}
