//! A monophone model of the toy language, laid out as a Kaldi recipe leaves one.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use ndarray::{Array1, Array2, Axis};
use otolith_signal::features::*;
use rand::prelude::*;
use rustfst::prelude::{MutableFst, SerializableFst, Tr, TropicalWeight, VectorFst};

use crate::toy::{PHONES, SILENCE, pronunciation};
use crate::{Speech, WORDS};

const STATES: usize = 3;
const PDFS: usize = STATES * PHONES.len();
/// Only the telephone band, so that audio at 8 kHz is recognised too.
const CONF: &str = "--use-energy=false  # as most recipes have it\n--high-freq=3400\n";

/// The mean and the precision of each pdf, from speech whose alignment is known.
static GAUSSIANS: LazyLock<Vec<(Array1<f32>, Array1<f32>)>> = LazyLock::new(|| {
    let mut options = FeatureOptions::new(CepstrumKind::Mfcc);
    (options.use_energy, options.high_freq) = (false, 3400.0);
    let front_end = Arc::new(FrontEnd::new(options).unwrap());
    let (context, prior) = (Context::deltas(13, 2, 2).unwrap(), Prior::derive(&front_end));
    let mut examples = vec![Array2::<f32>::zeros((0, context.dimension())); PDFS];
    let rng = &mut StdRng::seed_from_u64(0);
    for seed in 0..80 {
        let count = rng.random_range(1..6);
        let words: Vec<&str> = (0..count).map(|_| *WORDS.choose(rng).unwrap()).collect();
        let speech = Speech::of(&words.join(" "), seed);
        let (mut frames, mut statistics) = (Frames::new(13), Statistics::default());
        Extractor::new(front_end.clone()).push(&speech.samples, &mut frames);
        statistics.observe(&frames, frames.range());
        let normalizer = statistics.whole(Normalization::Means, &prior);
        let features = context.features(&frames, frames.range(), &normalizer);
        for (frame, row) in features.rows().into_iter().enumerate() {
            let middle = 160 * frame + 200;
            let (phone, span) = speech.phones.iter().find(|it| it.1.contains(&middle)).unwrap();
            let state = STATES * (middle - span.start) / span.len();
            examples[STATES * phone + state].push_row(row).unwrap();
        }
    }
    let gaussian = |rows: &Array2<f32>| {
        (rows.mean_axis(Axis(0)).unwrap(), rows.var_axis(Axis(0), 0.0).mapv(|v| 0.5 / v))
    };
    examples.iter().map(gaussian).collect()
});

/// Kaldi's two ways to write a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Binary,
    Text,
}

struct Writer {
    form: Form,
    bytes: Vec<u8>,
}

impl Writer {
    fn new(form: Form) -> Self {
        Self { form, bytes: if form == Form::Binary { b"\0B".to_vec() } else { Vec::new() } }
    }

    fn tokens(&mut self, tokens: &str) -> &mut Self {
        self.bytes.extend(tokens.bytes().chain([b' ']));
        self
    }

    fn scalar(&mut self, text: impl ToString, bytes: [u8; 4]) -> &mut Self {
        if self.form == Form::Text {
            return self.tokens(&text.to_string());
        }
        self.bytes.extend([4].into_iter().chain(bytes));
        self
    }

    fn integers(&mut self, values: &[i32]) -> &mut Self {
        values.iter().fold(self, |writer, value| writer.scalar(value, value.to_le_bytes()))
    }

    /// A vector, or with a `shape` of two numbers a matrix of one row.
    fn floats(&mut self, shape: &[i32], values: &Array1<f32>) -> &mut Self {
        if self.form == Form::Text {
            let numbers: Vec<String> = values.iter().map(f32::to_string).collect();
            return self.tokens(&format!("[\n{} ]\n", numbers.join(" ")));
        }
        self.tokens(if shape.len() == 1 { "FV" } else { "FM" }).integers(shape);
        self.bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        self
    }

    fn topology(&mut self) -> &mut Self {
        let phones = 1..=PHONES.len() as i32;
        self.tokens("<Topology>");
        if self.form == Form::Text {
            self.tokens("<TopologyEntry> <ForPhones>").integers(&Vec::from_iter(phones));
            self.tokens("</ForPhones>");
            for state in 0..STATES {
                let arcs = format!("<Transition> {state} 0.5 <Transition> {} 0.5", state + 1);
                self.tokens(&format!("<State> {state} <PdfClass> {state} {arcs} </State>"));
            }
            return self.tokens(&format!("<State> {STATES} </State> </TopologyEntry> </Topology>"));
        }
        let hmm_of_phone = [-1].into_iter().chain(phones.clone().map(|_| 0));
        for list in [Vec::from_iter(phones), Vec::from_iter(hmm_of_phone)] {
            self.integers(&[list.len() as i32]);
            self.bytes.extend(list.iter().flat_map(|value| value.to_le_bytes()));
        }
        self.integers(&[1, STATES as i32 + 1]);
        for state in 0..STATES as i32 {
            self.integers(&[state, 2]);
            for next in [state, state + 1] {
                self.integers(&[next]).scalar(0.5, 0.5f32.to_le_bytes());
            }
        }
        self.integers(&[-1, 0]).tokens("</Topology>")
    }
}

fn model(form: Form) -> Vec<u8> {
    let (mut file, pdfs, states) = (Writer::new(form), PDFS as i32, STATES as i32);
    file.tokens("<TransitionModel>").topology().tokens("<Triples>").integers(&[pdfs]);
    (0..pdfs).for_each(|pdf| _ = file.integers(&[pdf / states + 1, pdf % states, pdf]));
    let log_probabilities = Array1::from_elem(2 * PDFS + 1, 0.5f32.ln());
    file.tokens("</Triples> <LogProbs>").floats(&[2 * pdfs + 1], &log_probabilities);
    file.tokens("</LogProbs> </TransitionModel> <DIMENSION>").integers(&[39]);
    file.tokens("<NUMPDFS>").integers(&[pdfs]);
    for (mean, precision) in GAUSSIANS.iter() {
        file.tokens("<DiagGMM> <WEIGHTS>").floats(&[1], &Array1::ones(1));
        file.tokens("<MEANS_INVVARS>").floats(&[1, 39], &(mean * precision));
        file.tokens("<INV_VARS>").floats(&[1, 39], precision).tokens("</DiagGMM>");
    }
    file.bytes
}

/// A table by phone of tables by state.
fn tree(form: Form) -> Vec<u8> {
    let (mut file, phones, states) = (Writer::new(form), PHONES.len() as i32, STATES as i32);
    file.tokens("ContextDependency").integers(&[1, 0]);
    file.tokens("ToPdf TE").integers(&[0, phones + 1]).tokens("( NULL");
    for phone in 0..phones {
        file.tokens("TE").integers(&[-1, states]).tokens("(");
        (0..states).for_each(|state| _ = file.tokens("CE").integers(&[phone * states + state]));
        file.tokens(")");
    }
    file.tokens(") EndContextDependency");
    file.bytes
}

/// A loop of words and silence. As in Kaldi's graphs, a self-loop follows the arc that leaves its state.
fn graph() -> VectorFst<TropicalWeight> {
    let mut fst = VectorFst::new();
    let hub = fst.add_state();
    fst.set_start(hub).and(fst.set_final(hub, 0.0)).unwrap();
    let words = (0..WORDS.len()).map(|word| (word as u32 + 1, pronunciation(word).to_vec(), 3.0));
    for (mut word, phones, cost) in words.chain([(0, vec![SILENCE], 0.5)]) {
        let mut from = hub;
        for pdf in phones.iter().flat_map(|phone| STATES * phone..STATES * (phone + 1)) {
            let (to, self_loop) = (fst.add_state(), 2 * pdf as u32 + 1);
            fst.add_tr(from, Tr::new(self_loop + 1, std::mem::take(&mut word), 0.0, to)).unwrap();
            fst.add_tr(to, Tr::new(self_loop, 0, 0.0, to)).unwrap();
            from = to;
        }
        fst.add_tr(from, Tr::new(0, 0, cost, hub)).unwrap();
    }
    fst
}

fn symbols<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names = ["<eps>"].into_iter().chain(names);
    names.enumerate().map(|(number, name)| format!("{name} {number}\n")).collect()
}

/// A temporary recipe folder with `conf/mfcc.conf` and the model `exp/toy`.
pub struct ToyRecipe(tempfile::TempDir);

impl ToyRecipe {
    pub fn new(form: Form) -> Self {
        let recipe = Self(tempfile::tempdir().unwrap());
        recipe.write("conf/mfcc.conf", CONF);
        recipe.add_model("toy", form);
        recipe
    }

    pub fn add_model(&self, name: &str, form: Form) {
        let write = |file: &str, bytes: &[u8]| self.write(&format!("exp/{name}/{file}"), bytes);
        let entry = |word: usize| {
            let [consonant, vowel] = pronunciation(word).map(|phone| phone + 1);
            format!("{0} {0} {consonant} {vowel}\n", word + 1)
        };
        let lexicon: String = (0..WORDS.len()).map(entry).collect();
        write("final.mdl", &model(form));
        write("tree", &tree(form));
        write("cmvn_opts", b"\n");
        // Chords are no speech to the neural detector.
        write("vad_opts", b"--method=energy\n");
        write("graph/words.txt", symbols(WORDS).as_bytes());
        write("graph/phones.txt", symbols(PHONES.map(|phone| phone.0)).as_bytes());
        write("graph/phones/silence.csl", b"1\n");
        write("graph/phones/optional_silence.int", b"1\n");
        write("graph/phones/align_lexicon.int", format!("0 0 1\n{lexicon}").as_bytes());
        graph().write(self.path(&format!("exp/{name}/graph/HCLG.fst"))).unwrap();
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.root().join(file)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, file: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(file);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }

    pub fn read(&self, file: &str) -> Vec<u8> {
        std::fs::read(self.path(file)).unwrap()
    }
}
