//! Targets whose input is one file of a sound folder. Its first byte says which, and the rest takes that file's place.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};

use otolith_recognizer::{Model, Options, Profile};
use otolith_testkit::{Form, ToyRecipe, wav};
use otolith_train::Corpus;
use tempfile::TempDir;

use crate::in_checkout;

pub(crate) struct Folder {
    root: Mutex<TempDir>,
    /// Their places in it, and what they hold.
    files: Vec<(PathBuf, Vec<u8>)>,
    /// Given the root and the file that was changed.
    open: fn(&Path, &Path) -> bool,
}

fn files_under(root: &Path, folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let mut paths = Vec::from_iter(
        root.join(folder).read_dir().unwrap().map(|entry| folder.join(entry.unwrap().file_name())),
    );
    paths.sort();
    let read = |path: PathBuf| {
        fs::read(root.join(&path))
            .map_or_else(|_| files_under(root, &path), |bytes| vec![(path.clone(), bytes)])
    };
    paths.into_iter().flat_map(read).collect()
}

impl Folder {
    fn new(files: Vec<(PathBuf, Vec<u8>)>, open: fn(&Path, &Path) -> bool) -> Self {
        let root = tempfile::tempdir().unwrap();
        for (file, content) in &files {
            let file = root.path().join(file);
            fs::create_dir_all(file.parent().unwrap())
                .and_then(|()| fs::write(file, content))
                .unwrap();
        }
        Self { root: root.into(), files, open }
    }

    pub(crate) fn read(&self, input: &[u8]) -> bool {
        let Some((&number, content)) = input.split_first() else { return false };
        let (root, (file, sound)) =
            (self.root.lock().unwrap(), &self.files[usize::from(number) % self.files.len()]);
        fs::write(root.path().join(file), content).unwrap();
        let is_sound = (self.open)(root.path(), file);
        fs::write(root.path().join(file), sound).unwrap();
        is_sound
    }

    pub(crate) fn seeds(&self) -> Vec<Vec<u8>> {
        (0u8..)
            .zip(&self.files)
            .map(|(number, (_, content))| [&[number], &content[..]].concat())
            .collect()
    }
}

fn hears(model: &Model) -> bool {
    let noise = Vec::from_iter((0..1200).map(|place| (place * place % 997) as f32));
    model.recognize(&wav(&noise, 8000), &Options::default()).is_ok()
}

pub(crate) static KALDI: LazyLock<Folder> = LazyLock::new(|| {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.add_model("text", Form::Text);
    // The toy has deltas, so the other kind of features is added: a projection that keeps three frames as they are.
    let row = |row| {
        String::from_iter((0..39).map(|column| if row == column { "1 " } else { "0 " })) + "\n"
    };
    recipe.write("exp/text/final.mat", format!("[\n{}]\n", String::from_iter((0..39).map(row))));
    recipe.write("exp/text/splice_opts", "--left-context=1 --right-context=1\n");
    Folder::new(files_under(recipe.root(), Path::new("")), |root, file| {
        let model = if file.starts_with("exp/text") { "exp/text" } else { "exp/toy" };
        Model::load(root.join(model)).is_ok_and(|model| hears(&model))
    })
});

/// Our own folders, and a profile.
pub(crate) static MODEL: LazyLock<Folder> = LazyLock::new(|| {
    let fixtures = in_checkout("server/recognizer/tests/fixtures");
    let mut files = [
        files_under(&fixtures, Path::new("version-2")),
        files_under(&fixtures, Path::new("version-3")),
        files_under(&fixtures, Path::new("version-4")),
        files_under(&fixtures, Path::new("version-5")),
        vec![("profile-1".into(), fs::read(fixtures.join("profile-1")).unwrap())],
    ]
    .concat();
    files.retain(|(file, _)| !file.ends_with("README.md") && !file.ends_with("recipe.toml"));
    // Changes to compressed bytes would only ever fail their checksum.
    for (file, content) in files.iter_mut().filter(|(file, _)| file.ends_with("HCLG.fst.gz")) {
        let packed = std::mem::take(content);
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(content).unwrap();
        file.set_extension("");
    }
    Folder::new(files, |root, file| {
        static PROFILED: LazyLock<Model> = LazyLock::new(|| {
            Model::load(in_checkout("server/recognizer/tests/fixtures/version-1")).unwrap()
        });
        if let Some(folder) = file.parent().filter(|it| *it != Path::new("")) {
            return Model::load(root.join(folder)).is_ok_and(|model| hears(&model));
        }
        let profile = Profile::parse(&fs::read(root.join(file)).unwrap());
        profile.and_then(|profile| PROFILED.with_profile(&profile)).is_ok_and(|model| hears(&model))
    })
});

pub(crate) static CORPUS: LazyLock<Folder> = LazyLock::new(|| {
    let files = [
        ("kaldi/wav.scp", "call a.wav\nother \"b c.flac\"\n"),
        ("kaldi/segments", "one call 0 1.5\ntwo other 1,5 -1\n"),
        ("kaldi/text", "one yes please\ntwo no\n"),
        ("kaldi/utt2spk", "one ann\ntwo bob\n"),
        ("tabs/metadata.tsv", "client_id\tpath\tsentence\nann\ta.mp3\t\"Yes,\" she said\n"),
        (
            "commas/metadata.csv",
            "id,file_name,transcription,speaker\none,a.wav,\"yes, please\",ann\n",
        ),
    ];
    Folder::new(files.map(|(file, text)| (file.into(), text.into())).into(), |root, file| {
        Corpus::open_transcribed(&[root.join(file.parent().unwrap())]).is_ok()
    })
});
