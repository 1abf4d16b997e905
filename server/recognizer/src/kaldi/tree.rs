//! `tree`: the decision tree from a phone in context to a pdf.

use otolith_acoustic::{Feature, PdfId, Tree, TreeNode};

use super::stream::{Result, Stream, not_negative, unexpected};

fn feature(stream: &mut Stream) -> Result<Feature> {
    Ok(usize::try_from(stream.integer()?).map_or(Feature::PdfClass, Feature::Phone))
}

/// Nodes come parent first, and are read without recursion.
pub(super) fn parse(bytes: &[u8]) -> Result<Tree> {
    let stream = &mut Stream::new(bytes)?;
    stream.expect("ContextDependency")?;
    let (width, centre) = (stream.unsigned()? as usize, stream.unsigned()? as usize);
    let (mut nodes, mut open) = (Vec::new(), Vec::new());
    loop {
        let node = match stream.token()? {
            "NULL" => TreeNode::Empty,
            "CE" => TreeNode::Leaf(PdfId(stream.unsigned()?)),
            "TE" => {
                let (feature, _count) = (feature(stream)?, stream.unsigned()?);
                TreeNode::Table { feature, children: Vec::new() }
            }
            "SE" => {
                let feature = feature(stream)?;
                let mut yes =
                    stream.integers()?.into_iter().map(not_negative).collect::<Result<Vec<_>>>()?;
                yes.sort_unstable();
                TreeNode::Question { feature, yes, children: [0; 2] }
            }
            "EndContextDependency" => {
                return Tree::new(width, centre, nodes).map_err(|error| error.to_string());
            }
            token => {
                match token {
                    // Old trees hold a map of lengths first.
                    "ToLength" | "ToPdf" => (nodes, open) = Default::default(),
                    "(" | "{" => open.extend(nodes.len().checked_sub(1)),
                    ")" | "}" => drop(open.pop()),
                    _ => return Err(unexpected("a node of a tree", token)),
                }
                continue;
            }
        };
        let place = nodes.len();
        match open.last().map(|&parent| &mut nodes[parent]) {
            Some(TreeNode::Table { children, .. }) => children.push(place),
            Some(TreeNode::Question { children, .. }) => {
                children[usize::from(children[0] != 0)] = place
            }
            _ => {}
        }
        nodes.push(node);
    }
}
