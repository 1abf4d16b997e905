//! Graphviz's `dot` language.

use std::io::{Result, Write};

use super::Machine;
use super::text::label_text;
use crate::{EPSILON, NEVER};

impl Machine {
    /// The start is bold and final states are doubled. An acceptor's arcs show one label.
    pub fn draw(&self, out: &mut impl Write) -> Result<()> {
        let fst = &self.fst;
        let weight = |cost: f32| match cost {
            0.0 | NEVER => String::new(),
            _ => format!("/{}", self.weight_text(cost)),
        };
        let name = |label, table: &Option<_>| match label {
            EPSILON => "ε".to_owned(),
            _ => label_text(label, table.as_ref())
                .replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('&', "&amp;"),
        };
        let is_acceptor = fst.is_acceptor() && self.input_symbols == self.output_symbols;
        writeln!(out, "digraph FST {{\n  rankdir=LR;")?;
        for state in fst.states() {
            let ending = fst.final_weight(state);
            let shape = if ending < NEVER { "doublecircle" } else { "circle" };
            let style = if fst.start() == Some(state) { "bold" } else { "solid" };
            writeln!(
                out,
                "  {state} [label=\"{state}{}\", shape={shape}, style={style}];",
                weight(ending)
            )?;
            for arc in fst.arcs(state) {
                let mut label = name(arc.ilabel, &self.input_symbols);
                if !is_acceptor {
                    label = format!("{label}:{}", name(arc.olabel, &self.output_symbols));
                }
                writeln!(
                    out,
                    "  {state} -> {} [label=\"{label}{}\"];",
                    arc.next,
                    weight(arc.weight)
                )?;
            }
        }
        writeln!(out, "}}")
    }
}
