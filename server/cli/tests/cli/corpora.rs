//! Corpora as other tools write them, and the rule for output files.

use otolith_testkit::{Form, Speech, ToyRecipe};

use crate::harness::{printed, refusal};
use crate::training::{TRAIN, train, workshop};

fn words(recipe: &ToyRecipe, arguments: &str) -> Vec<String> {
    let lines = printed(recipe.root(), &format!("transcribe --model exp/toy {arguments}"));
    lines.lines().map(|line| line.split_once(' ').unwrap().1.to_owned()).collect()
}

#[test]
fn every_kind_of_manifest_gives_the_same_utterances() {
    let (recipe, parts) =
        (ToyRecipe::new(Form::Binary), ["one two", "six"].map(|text| Speech::of(text, 1)));
    let [middle, length] = parts.each_ref().map(Speech::seconds);
    let end = middle + length;
    recipe.write(
        "long.wav",
        otolith_testkit::wav(
            &[&parts[0].samples[..], &parts[1].samples].concat(),
            otolith_testkit::SAMPLE_RATE,
        ),
    );
    recipe.write("lj/wavs/a.wav", parts[0].wav());
    recipe.write("lj/wavs/b.wav", parts[1].wav());
    let json = |text, offset, duration| {
        format!(
            "{{\"audio_filepath\": \"long.wav\", \"text\": \"{text}\", \"offset\": {offset}, \"duration\": {duration}}}\r\n"
        )
    };
    for (file, content) in [
        (
            "a.csv",
            format!(
                "path,text,Start,End\nlong.wav,one two,0,{middle}\nlong.wav,six,{middle},{end}\n"
            ),
        ),
        (
            "b.tsv",
            format!(
                "path\ttext\toffset\tduration\nlong.wav\tone two\t0\t{middle}\nlong.wav\tsix\t0:{middle}\t\n"
            ),
        ),
        (
            "c.csv",
            "path,text,duration\nlj/wavs/a.wav,one two,0.01\nlj/wavs/b.wav,six,0.01\n".into(),
        ),
        ("nemo.json", json("one two", 0.0, middle) + "\r\n" + &json("six", middle, length)),
        ("lj/metadata.csv", "a|\"1, 2|one two\nb|six [cough]\n".into()),
    ] {
        recipe.write(file, content);
        assert_eq!(words(&recipe, file), ["one two", "six"], "{file}");
        let report = printed(recipe.root(), &format!("eval --model exp/toy --format json {file}"));
        assert!(report.contains("\"wer\":0.0"), "{file}: {report}");
    }
    recipe.write("bad.csv", "path,text,start,end\nlong.wav,six,soon,2\n");
    assert!(
        refusal(recipe.root(), "transcribe bad.csv").contains("line 2: its start is not a number")
    );
}

#[test]
fn a_moved_recipe_is_given_a_new_root() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("audio/ann/1.wav", Speech::of("one", 1).wav());
    recipe.write("audio/bob/1.wav", Speech::of("two", 1).wav());
    recipe.write("data/wav.scp", "a /gone/corpus/ann/1.wav\nb D:\\corpus\\bob\\1.wav\n");
    assert!(refusal(recipe.root(), "transcribe data").contains("--audio-root"));
    assert_eq!(words(&recipe, "--audio-root audio data"), ["one", "two"]);
}

#[test]
fn marks_in_transcripts_do_not_change_a_model() {
    let folder = workshop();
    train(&folder, &format!("{TRAIN} --out plain data"));
    let text = String::from_utf8(folder.read("data/text")).unwrap();
    folder.write("data/text", text.replace('\n', " [door slams] <cough>\n"));
    train(&folder, &format!("{TRAIN} --out marked data"));
    assert!(
        folder.read("plain/acoustic.safetensors") == folder.read("marked/acoustic.safetensors")
    );
}

#[test]
fn no_command_replaces_a_file_without_force() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("data/a.wav", Speech::of("one two three", 1).wav());
    recipe.write("data/a.txt", "one two three");
    recipe.write("machine.txt", "0 1 a b\n1\n");
    for command in [
        "eval --model exp/toy --plot eval.svg data",
        "adapt speaker --model exp/toy --out ada.profile data",
        "align --model exp/toy --format textgrid --out grids data",
        "g2p --lang en --plot zipf.svg one",
        "fst compile machine.txt machine.fst",
    ] {
        printed(recipe.root(), command);
        assert!(refusal(recipe.root(), command).contains("pass --force"), "{command}");
        printed(recipe.root(), &format!("{command} --force"));
    }
    printed(
        recipe.root(),
        "adapt speaker --model exp/toy --profile ada.profile --out ada.profile data",
    );
}
