//! `tree`: the decision tree from a phone in context to a pdf.

use super::stream::{Result, Stream, unexpected};

/// Reads the whole tree, without recursion, and returns the number of pdfs at its leaves.
pub(super) fn pdf_count(bytes: &[u8]) -> Result<usize> {
    let stream = &mut Stream::new(bytes)?;
    stream.expect("ContextDependency")?;
    let (_width, _centre) = (stream.unsigned()?, stream.unsigned()?);
    let mut count = 0;
    loop {
        match stream.token()? {
            "CE" => count = count.max(stream.unsigned()? as usize + 1),
            "TE" => drop((stream.integer()?, stream.unsigned()?)),
            "SE" => drop((stream.integer()?, stream.integers()?)),
            // Old trees hold a map of lengths first.
            "ToLength" | "ToPdf" => count = 0,
            "NULL" | "(" | ")" | "{" | "}" => {}
            "EndContextDependency" => return Ok(count),
            token => return Err(unexpected("a node of a tree", token)),
        }
    }
}
