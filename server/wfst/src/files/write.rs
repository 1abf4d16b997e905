//! Writes OpenFst's binary `vector` form.

use std::io::{Result, Write};

use otolith_lexicon::SymbolTable;

use super::Machine;
use super::binary::{FST_MAGIC, HAS_INPUT_SYMBOLS, HAS_OUTPUT_SYMBOLS, arc_type};

const SYMBOLS_MAGIC: i32 = 2_125_658_996;
const VERSION: i32 = 2;
/// Expanded and mutable. A reader works out any other property that it needs.
const PROPERTIES: i64 = 3;

fn write_string(out: &mut impl Write, text: &str) -> Result<()> {
    out.write_all(&(text.len() as i32).to_le_bytes())?;
    out.write_all(text.as_bytes())
}

fn write_longs(out: &mut impl Write, values: &[i64]) -> Result<()> {
    values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}

fn write_symbols(out: &mut impl Write, table: &SymbolTable) -> Result<()> {
    let mut entries: Vec<(u32, &str)> = table.entries().collect();
    entries.sort_unstable();
    out.write_all(&SYMBOLS_MAGIC.to_le_bytes())?;
    write_string(out, "symbols")?;
    write_longs(
        out,
        &[entries.last().map_or(0, |last| i64::from(last.0) + 1), entries.len() as i64],
    )?;
    entries
        .iter()
        .try_for_each(|&(id, name)| write_string(out, name).and(write_longs(out, &[id.into()])))
}

impl Machine {
    /// `out` should be buffered.
    pub fn write_binary(&self, out: &mut impl Write) -> Result<()> {
        let Self { fst, semiring, input_symbols, output_symbols } = self;
        let flags = input_symbols.as_ref().map_or(0, |_| HAS_INPUT_SYMBOLS)
            | output_symbols.as_ref().map_or(0, |_| HAS_OUTPUT_SYMBOLS);
        out.write_all(&FST_MAGIC.to_le_bytes())?;
        write_string(out, "vector")?;
        write_string(out, arc_type(*semiring))?;
        out.write_all([VERSION, flags].map(i32::to_le_bytes).as_flattened())?;
        let (states, arcs) = (fst.states().len() as i64, fst.all_arcs().len() as i64);
        write_longs(out, &[PROPERTIES, fst.start().map_or(-1, i64::from), states, arcs])?;
        input_symbols
            .iter()
            .chain(output_symbols)
            .try_for_each(|table| write_symbols(out, table))?;

        let bits = |cost: f32| (semiring.weight_of(cost) as f32).to_bits();
        for state in fst.states() {
            out.write_all(&bits(fst.final_weight(state)).to_le_bytes())?;
            write_longs(out, &[fst.arcs(state).len() as i64])?;
            for arc in fst.arcs(state) {
                let fields = [arc.ilabel, arc.olabel, bits(arc.weight), arc.next];
                out.write_all(fields.map(u32::to_le_bytes).as_flattened())?;
            }
        }
        Ok(())
    }
}
