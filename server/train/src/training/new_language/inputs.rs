//! Reads and checks all that an adaptation is given, apart from the audio. It takes about a second.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use otolith_lexicon::{G2p, read_text};
use otolith_recognizer::authoring::{Definition, Speller, definition};

use super::super::inputs::short_name;
use super::super::{Progress, TrainError, hash};
use super::layout::Bounds;
use super::vocabulary::Vocabulary;
use super::{Course, LanguageAdaptation, borrow};
use crate::clips::LONGEST_SECONDS;
use crate::corpus::id_of;
use crate::pt::{Answers, Merged, Phonotactics, Pt, WordPrior, phones_of, some_of};
use crate::reading::probe_rate;
use crate::{Corpus, Source, Utterance};

/// With fewer words, a text does not even show which phones the language has.
const LEAST_WORDS: usize = 20;
/// Past this many, the rest of a text is not used.
const MOST_WORDS: usize = 1_000_000;

/// What is known of what an utterance says.
pub(super) enum Account {
    /// The labels of a native transcript's phones.
    Native(Vec<u32>),
    Listeners(Merged),
    Lattice(Pt),
    None,
}

/// An adaptation whose inputs are sound.
pub struct Prepared {
    pub(super) settings: LanguageAdaptation,
    pub(super) seed: Definition,
    pub(super) speller: Speller,
    pub(super) vocabulary: Vocabulary,
    pub(super) phonotactics: Phonotactics,
    /// The paper's course has none.
    pub(super) word_prior: Option<WordPrior>,
    pub(super) utterances: Vec<Utterance>,
    pub(super) accounts: Vec<Account>,
    /// It stands for all of this, wherever the files are.
    pub(super) key: u64,
}

fn blame(path: &Path, cause: impl std::fmt::Display) -> TrainError {
    TrainError::new(format!("{}: {cause}", path.display()))
}

fn read_language(
    settings: &LanguageAdaptation,
    progress: &dyn Progress,
) -> Result<(Vocabulary, Phonotactics), TrainError> {
    let (g2p, file) = (G2p::open(&settings.lang).map_err(TrainError::new)?, &settings.text);
    let (whole, mut words) = (read_text(file).map_err(|cause| blame(file, cause))?, 0);
    let has_room =
        |piece: &&str| (words += usize::from(!piece.trim().is_empty()), words <= MOST_WORDS).1;
    let text = String::from_iter(whole.split_inclusive(char::is_whitespace).take_while(has_room));
    if words > MOST_WORDS {
        progress.warn(&format!("only the first {MOST_WORDS} words of the text are used"));
    } else if words < LEAST_WORDS {
        return Err(blame(
            file,
            format!("{LEAST_WORDS} words are needed, and thousands are better, but it has {words}"),
        ));
    }
    let phonotactics = Phonotactics::of_text(&g2p, &text).map_err(|cause| blame(file, cause))?;
    let vocabulary = Vocabulary::new(g2p, phonotactics.phones.clone(), &text);
    let about = |what: &str, words: Vec<&String>| {
        (!words.is_empty()).then(|| blame(file, format!("{what}: {}", some_of(&words))).0)
    };
    if let Some(line) = about("taken for English", vocabulary.loans.keys().collect()) {
        progress.note(&line);
    }
    if let Some(line) = about("passed over as unreadable", vocabulary.unreadable.iter().collect()) {
        progress.warn(&line);
    }
    Ok((vocabulary, phonotactics))
}

impl Prepared {
    fn add_corpus(
        &mut self,
        path: &PathBuf,
        is_native: bool,
        options: &crate::CorpusOptions,
        progress: &dyn Progress,
    ) -> Result<(), TrainError> {
        let (corpus, leftovers) =
            Corpus::open_for_adaptation(std::slice::from_ref(path), !is_native)
                .map_err(TrainError::new)?;
        // Missing audio is named clip by clip later, in words that suit a server's job too.
        let corpus = corpus.located(options);
        leftovers.iter().for_each(|it| progress.warn(&it.to_string()));
        let (input, first) =
            (self.utterances.last().map_or(0, |it| it.input + 1), self.utterances.len());
        for one in corpus.utterances {
            let unreadable =
                |word| blame(path, format!("{}: the word {word:?} cannot be read", one.id));
            let phones = phones_of(&self.vocabulary.g2p, one.text.as_deref().unwrap_or_default())
                .map_err(unreadable)?;
            let labels =
                Vec::from_iter(phones.iter().filter_map(|phone| self.vocabulary.label(phone)));
            self.accounts.push(if labels.is_empty() {
                Account::None
            } else {
                Account::Native(labels)
            });
            self.utterances.push(Utterance {
                input,
                speaker: format!("{input}:{}", one.speaker),
                ..one
            });
        }
        if is_native && self.accounts[first..].iter().all(|it| matches!(it, Account::None)) {
            return Err(blame(path, "it has no transcripts"));
        }
        Ok(())
    }

    /// All that were given, for all corpora together. A clip may have answers in several files.
    fn add_answers(&mut self, progress: &dyn Progress) -> Result<(), TrainError> {
        let LanguageAdaptation { corpora, native, answers, finds_answers, .. } = &self.settings;
        let found = corpora
            .iter()
            .chain(native)
            .filter(|_| *finds_answers)
            .flat_map(|it| Answers::files_in(it));
        let (mut files, mut seen) =
            (Vec::from_iter(answers.iter().cloned().chain(found)), HashSet::new());
        files.retain(|file| seen.insert(file.canonicalize().unwrap_or(file.clone())));
        let all = Answers::read(&files).map_err(TrainError::new)?;
        all.warnings().iter().for_each(|it| progress.warn(it));
        let merged = all.merge().into_iter();
        let accounts = BTreeMap::from_iter(merged.map(|(id, it)| (id, Account::Listeners(it))));
        if let Some(file) = answers.first().filter(|_| accounts.is_empty()) {
            return Err(blame(file, Answers::NONE_USABLE));
        }
        self.assign(accounts)
            .map_err(|cause| TrainError::new(format!("the listeners' answers: {cause}")))
    }

    /// By an utterance's id, or else by its file's own name. A native transcript stays.
    fn assign(&mut self, accounts: BTreeMap<String, Account>) -> Result<(), String> {
        let [mut places, mut by_id] = [(); 2].map(|()| HashMap::<String, Vec<usize>>::new());
        for (place, Utterance { id, source, span, .. }) in self.utterances.iter().enumerate() {
            by_id.entry(id.clone()).or_default().push(place);
            if let (Source::File(file), None) = (source, span) {
                places
                    .entry(id_of(file.file_stem().unwrap_or_default().as_ref()))
                    .or_default()
                    .push(place);
            }
        }
        places.extend(by_id);
        let ids = |count: fn(usize) -> bool| {
            Vec::from_iter(
                accounts.keys().filter(|id| count(places.get(id.as_str()).map_or(0, Vec::len))),
            )
        };
        match (ids(|count| count == 0), ids(|count| count > 1)) {
            (lost, _) if !lost.is_empty() => {
                return Err(format!("there is no recording for {}", some_of(&lost)));
            }
            (_, shared) if !shared.is_empty() => {
                return Err(format!("several recordings are called {}", some_of(&shared)));
            }
            _ => {}
        }
        for (id, account) in accounts {
            let own = &mut self.accounts[places[id.as_str()][0]];
            if !matches!(own, Account::Native(_)) {
                *own = account;
            }
        }
        Ok(())
    }

    fn check_audio(&self) -> Result<(), TrainError> {
        let (bounds, mut seen, mut seconds) = (self.settings.bounds.as_ref(), HashSet::new(), 0.0);
        for Utterance { id, source, span, .. } in &self.utterances {
            let Source::File(file) = source else {
                return Err(TrainError::new("adaptation cannot read standard input"));
            };
            let (start, end) = span.unwrap_or_default();
            seconds += (end - start).min(LONGEST_SECONDS as f64);
            self.check_length(seconds.max(start))?;
            if !seen.insert(file) {
                continue;
            }
            // The same is said whether or not such a file is elsewhere.
            if bounds.is_some_and(|it| {
                !file.canonicalize().is_ok_and(|real| real.starts_with(&it.folder))
            }) {
                return Err(TrainError::new(format!(
                    "the audio of {id:?} is not among the files that were sent"
                )));
            }
            probe_rate(source).map_err(|cause| blame(file, format!("{id}: {cause}")))?;
        }
        Ok(())
    }

    pub(super) fn check_length(&self, seconds: f64) -> Result<(), TrainError> {
        match self.settings.bounds.as_ref().filter(|it| seconds > 3600.0 * it.hours) {
            Some(Bounds { hours, .. }) => Err(TrainError::new(format!(
                "the audio lasts more than the limit of {hours} hours"
            ))),
            None => Ok(()),
        }
    }

    fn digest(&self) -> u64 {
        let LanguageAdaptation { channel, entropy, recipe, course, .. } = &self.settings;
        let seed = self.seed.parameters.mixtures.iter().flat_map(|it| &it.means_times_precisions);
        let seed =
            seed.chain(self.seed.parameters.network.iter().flat_map(|it| &it.output.weights));
        let settings = (
            channel.to_text(),
            entropy.to_bits(),
            course.map(|it| it as u8),
            recipe.text(),
            Vec::from_iter(seed.map(|it| it.to_bits())),
        );
        let language = (&self.vocabulary.sentences, &self.phonotactics.sentences);
        let each = self.utterances.iter().zip(&self.accounts).map(|(one, account)| {
            let said = match account {
                Account::Native(labels) => format!("{labels:?}"),
                Account::Listeners(merged) => format!("{merged:?}"),
                Account::Lattice(pt) => format!("{:?}", (pt.best(), pt.entropy())),
                Account::None => String::new(),
            };
            hash((&one.id, &one.speaker, said))
        });
        hash((env!("CARGO_PKG_VERSION"), settings, language, Vec::from_iter(each)))
    }

    pub fn recordings(&self) -> usize {
        self.utterances.len()
    }

    pub(super) fn corpus_names(&self) -> Vec<String> {
        self.settings.corpora.iter().chain(&self.settings.native).map(|it| short_name(it)).collect()
    }
}

impl LanguageAdaptation {
    pub fn prepare(mut self, progress: &dyn Progress) -> Result<Prepared, TrainError> {
        self.recipe.check_for_new_language()?;
        self.recipe.warnings.iter().for_each(|line| progress.warn(line));
        let (vocabulary, phonotactics) = read_language(&self, progress)?;
        let seed = definition(&self.seed).map_err(TrainError::new)?;
        borrow::stand_ins(&seed, &vocabulary.phones).map_err(|cause| blame(&self.seed, cause))?;
        let (lattices, corpus_options) =
            (std::mem::take(&mut self.lattices), self.corpus_options.clone());
        let phones = BTreeSet::from_iter(lattices.values().flat_map(Pt::phones));
        let strange =
            Vec::from_iter(phones.into_iter().filter(|it| vocabulary.label(it).is_none()));
        if !strange.is_empty() {
            return Err(TrainError::new(format!(
                "the lattices have phones that are not IPA: {}",
                some_of(&strange)
            )));
        }
        let (corpora, native) = (self.corpora.clone(), self.native.clone());
        let mut prepared = Prepared {
            speller: Speller::open(&self.lang).map_err(TrainError::new)?,
            word_prior: matches!(self.course, None | Some(Course::Full))
                .then(|| WordPrior::new(&phonotactics))
                .transpose()
                .map_err(TrainError::new)?,
            settings: self,
            seed,
            vocabulary,
            phonotactics,
            utterances: Vec::new(),
            accounts: Vec::new(),
            key: 0,
        };
        corpora
            .iter()
            .try_for_each(|path| prepared.add_corpus(path, false, &corpus_options, progress))?;
        native
            .iter()
            .try_for_each(|path| prepared.add_corpus(path, true, &corpus_options, progress))?;
        prepared.add_answers(progress)?;
        let lattices = lattices.into_iter().map(|(id, pt)| (id, Account::Lattice(pt))).collect();
        prepared
            .assign(lattices)
            .map_err(|cause| TrainError::new(format!("the lattices: {cause}")))?;
        prepared.check_audio()?;
        let LanguageAdaptation { finds_answers, course, .. } = prepared.settings;
        let is_deaf = prepared.accounts.iter().all(|it| matches!(it, Account::None));
        if is_deaf && finds_answers && course != Some(Course::Seed) {
            progress.warn("no listeners' answers were found, so the model only teaches itself");
        }
        Ok(Prepared { key: prepared.digest(), ..prepared })
    }
}
