//! `final.mdl`: a transition model, then a diagonal GMM for each pdf.

use otolith_acoustic::{HmmState, Mixture, PdfId, PhoneId, PhoneState, Topology, Transitions};

use super::stream::{self, Result, Stream, not_negative, unexpected};

pub(super) struct AcousticModel {
    pub(super) transitions: Transitions,
    pub(super) mixtures: Vec<Mixture>,
}

pub(super) fn unsupported(kind: &str) -> String {
    format!("this is {kind}, and only Kaldi's GMM-HMM models can be read")
}

/// Expects `wanted`, and names the kind of model if another one begins here.
fn expect_section(stream: &mut Stream, wanted: &str) -> Result<()> {
    match stream.token()? {
        token if token == wanted => Ok(()),
        token if token.starts_with("<Nnet") => Err(unsupported("a neural model")),
        token if token.starts_with("<SGMM") => Err(unsupported("a subspace GMM")),
        token => Err(unexpected(wanted, token)),
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<AcousticModel> {
    let stream = &mut Stream::new(bytes)?;
    expect_section(stream, "<TransitionModel>")?;
    stream.expect("<Topology>")?;
    let topology =
        if stream.is_binary() { binary_topology(stream)? } else { text_topology(stream)? };
    let states = phone_states(stream)?;
    stream.expect("<LogProbs>")?;
    let log_probabilities = stream.vector()?.to_vec();
    stream.expect("</LogProbs>")?;
    stream.expect("</TransitionModel>")?;

    expect_section(stream, "<DIMENSION>")?;
    stream.unsigned()?;
    stream.expect("<NUMPDFS>")?;
    let mixtures: Vec<Mixture> =
        (0..stream.unsigned()?).map(|_| mixture(stream)).collect::<Result<_>>()?;
    // Transitions count from 1, so the first probability is unused.
    let used = log_probabilities.get(1..).unwrap_or_default();
    let transitions = Transitions::new(topology, &states, used, mixtures.len());
    Ok(AcousticModel {
        transitions: transitions.map_err(|cause| format!("it is damaged: {cause}"))?,
        mixtures,
    })
}

fn binary_topology(stream: &mut Stream) -> Result<Topology> {
    let (_phones, hmm_of_phone) = (stream.integers()?, stream.integers()?);
    let hmm_of_phone = (0..)
        .zip(hmm_of_phone)
        .filter_map(|(phone, hmm)| Some((PhoneId(phone), hmm.try_into().ok()?)))
        .collect();
    // A count of -1 says that each state has a second pdf class, for its self-loop.
    let (has_two_classes, count) = match stream.integer()? {
        -1 => (true, stream.unsigned()?),
        count => (false, not_negative(count)?),
    };
    let state = |stream: &mut Stream| {
        let forward = stream.integer()?;
        let self_loop = if has_two_classes { stream.integer()? } else { forward };
        let classes = forward.try_into().ok().zip(self_loop.try_into().ok());
        let successors =
            (0..stream.unsigned()?).map(|_| successor(stream)).collect::<Result<_>>()?;
        Ok(HmmState { classes, successors })
    };
    let hmms = (0..count)
        .map(|_| (0..stream.unsigned()?).map(|_| state(stream)).collect())
        .collect::<Result<_>>()?;
    stream.expect("</Topology>")?;
    Ok(Topology { hmms, hmm_of_phone })
}

fn successor(stream: &mut Stream) -> Result<u32> {
    let (state, _initial_probability) = (stream.unsigned()?, stream.float()?);
    Ok(state)
}

fn text_topology(stream: &mut Stream) -> Result<Topology> {
    let (mut topology, mut hmm) = (Topology::default(), Vec::<HmmState>::new());
    loop {
        let next_state = hmm.len();
        match (stream.token()?, hmm.last_mut()) {
            ("<TopologyEntry>" | "<ForPhones>" | "</ForPhones>" | "</State>", _) => {}
            ("<State>", _) if stream.unsigned()? as usize == next_state => {
                hmm.push(HmmState { classes: None, successors: Vec::new() })
            }
            ("<PdfClass>" | "<ForwardPdfClass>", Some(state)) => {
                state.classes = stream.integer()?.try_into().ok().map(|class| (class, class))
            }
            ("<SelfLoopPdfClass>", Some(state)) => {
                state.classes =
                    state.classes.map(|classes| classes.0).zip(stream.integer()?.try_into().ok())
            }
            ("<Transition>", Some(state)) => state.successors.push(successor(stream)?),
            ("</TopologyEntry>", Some(_)) => topology.hmms.push(std::mem::take(&mut hmm)),
            ("</Topology>", None) => return Ok(topology),
            (phone, None) => {
                topology
                    .hmm_of_phone
                    .insert(PhoneId(stream::parse("a phone", phone)?), topology.hmms.len());
            }
            (token, Some(_)) => return Err(unexpected("the next part of an HMM", token)),
        }
    }
}

fn phone_states(stream: &mut Stream) -> Result<Vec<PhoneState>> {
    let (has_two_pdfs, closing) = match stream.token()? {
        "<Triples>" => (false, "</Triples>"),
        "<Tuples>" => (true, "</Tuples>"),
        token => return Err(unexpected("<Triples>", token)),
    };
    let state = |stream: &mut Stream| {
        let (phone, state, forward_pdf) =
            (PhoneId(stream.unsigned()?), stream.unsigned()?, PdfId(stream.unsigned()?));
        let self_loop_pdf = if has_two_pdfs { PdfId(stream.unsigned()?) } else { forward_pdf };
        Ok(PhoneState { phone, state, forward_pdf, self_loop_pdf })
    };
    let states = (0..stream.unsigned()?).map(|_| state(stream)).collect::<Result<_>>()?;
    stream.expect(closing)?;
    Ok(states)
}

fn mixture(stream: &mut Stream) -> Result<Mixture> {
    let (mut weights, mut means_times_precisions, mut precisions) = (None, None, None);
    loop {
        match stream.token()? {
            "<DiagGMM>" | "<DiagGMMBegin>" => {}
            // The constants follow from the rest, and Kaldi too computes them afresh.
            "<GCONSTS>" => drop(stream.vector()?),
            "<WEIGHTS>" => weights = Some(stream.vector()?),
            "<MEANS_INVVARS>" => means_times_precisions = Some(stream.matrix()?),
            "<INV_VARS>" => precisions = Some(stream.matrix()?),
            "</DiagGMM>" | "<DiagGMMEnd>" => break,
            token => return Err(unexpected("a part of a <DiagGMM>", token)),
        }
    }
    let parts = weights.zip(means_times_precisions).zip(precisions);
    let ((weights, means_times_precisions), precisions) =
        parts.ok_or("it is damaged: a <DiagGMM> lacks a part")?;
    Ok(Mixture::diagonal(weights, means_times_precisions, precisions))
}
