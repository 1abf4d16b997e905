//! Numbers, said or keyed, in files and on live streams.

use std::sync::LazyLock;

use otolith_recognizer::*;
use otolith_testkit::{Form, SAMPLE_RATE, Speech, ToyRecipe, random_chunks, wav};
use rand::prelude::*;

static MODEL: LazyLock<Model> =
    LazyLock::new(|| Model::load(ToyRecipe::new(Form::Binary).path("exp/toy")).unwrap());

/// From a length, or a pattern between slashes, or `luhn`, or nothing.
fn dialler(rule: &str) -> Model {
    let mut rules = Digits::default();
    match rule {
        "" => {}
        "luhn" => rules.luhn = true,
        _ if rule.starts_with('/') => rules.pattern = Some(rule.trim_matches('/').into()),
        _ => rules.set_length(rule).unwrap(),
    }
    MODEL.with_grammar(&Grammar::digits(&rules).unwrap()).unwrap()
}

fn dial(rule: &str, text: &str) -> Recognition {
    dialler(rule).recognize(&Speech::of(text, 1).wav(), &Options::default()).unwrap()
}

fn events(rule: &str, chunks: &[&[u8]], change: fn(&mut Options)) -> Vec<Event> {
    let (mut options, mut events) = (Options::default(), Vec::new());
    change(&mut options);
    let mut session = Session::live(&dialler(rule), &options).unwrap();
    for chunk in chunks.iter().map(Some).chain([None]) {
        match chunk {
            Some(chunk) => session.push(chunk),
            None => session.end(),
        }
        events.extend(std::iter::from_fn(|| session.next_event().unwrap()));
    }
    events
}

/// Each final's digits, what ended it, and why it was refused.
fn call(rule: &str, text: &str, change: fn(&mut Options)) -> Vec<String> {
    let describe = |event| match event {
        Event::Final(it) => Some(format!("{} {:?} {:?}", it.digits?, it.ended_by, it.reason)),
        _ => None,
    };
    events(rule, &[&Speech::of(text, 2).wav()], change).into_iter().filter_map(describe).collect()
}

#[test]
fn a_number_comes_with_each_digits_time() {
    let speech = Speech::of("four one . five five", 1);
    let result = dialler("").recognize(&speech.wav(), &Options::default()).unwrap();
    assert_eq!((result.digits.as_deref(), result.reason), (Some("4155"), None));
    assert!(result.accepted && !result.calibrated);
    for (word, (start, end)) in result.words.iter().zip(&speech.word_times) {
        assert!((word.start - start).abs() < 0.06 && (word.end - end).abs() < 0.06, "{word:?}");
    }
    assert_eq!(String::from_iter(result.words.iter().filter_map(|word| word.digit)), "4155");
}

#[test]
fn a_number_that_breaks_a_rule_is_refused_and_not_bent_to_fit() {
    for (rule, text, reason) in [
        ("3", "one two three", None),
        ("2-4", "one two three", None),
        ("4", "one two three", Some(Reason::WrongLength)),
        ("2", "one two three", Some(Reason::WrongLength)),
        ("/1?NXX/", "one two three four", None),
        ("/NXX/", "one two three", Some(Reason::NotInGrammar)),
        ("luhn", "one two five", None),
        ("luhn", "one two three", Some(Reason::NotInGrammar)),
        ("", ". .", Some(Reason::NoSpeech)),
        ("4", ". .", Some(Reason::NoSpeech)),
        ("", "yes no yes", Some(Reason::NotInGrammar)),
    ] {
        let result = dial(rule, text);
        assert_eq!((result.reason, result.accepted), (reason, reason.is_none()), "{rule}: {text}");
    }
    let silence = dialler("").recognize(&wav(&[0.0; 9000], SAMPLE_RATE), &Options::default());
    assert_eq!(silence.unwrap().reason, Some(Reason::NoSpeech));
}

#[test]
fn any_grammar_refuses_what_it_does_not_hold() {
    let model = MODEL.with_grammar(&Grammar::parse("yes\nno").unwrap()).unwrap();
    let hear = |text| model.recognize(&Speech::of(text, 3).wav(), &Options::default()).unwrap();
    assert!(hear("yes").accepted && hear("no").accepted);
    assert!(["zero", "five", "nine"].iter().all(|text| !hear(text).accepted));
}

#[test]
fn keys_are_digits_and_are_marked() {
    let result = dial("4", "<1> two <3> <3> <#>");
    assert_eq!((result.digits.as_deref(), result.accepted), (Some("1233"), true));
    let marks = Vec::from_iter(result.words.iter().map(|word| word.keypad));
    assert_eq!(marks, [true, false, true, true, true]);
    assert_eq!(dial("2", "yes <1> <2>").digits.as_deref(), Some("12"));
    assert_eq!(dial("4", "<1> <2>").reason, Some(Reason::WrongLength));
    assert_eq!(
        call("-3", "<9> <#> . <1> <2> <3> . <4>", |_| {}),
        ["9 Keypad None", "123 Keypad None", "4 EndOfAudio None"]
    );
}

#[test]
fn partials_and_rules_take_keys_and_words_in_their_order() {
    let audio = Speech::of("<1> two <3> four . . .", 2).wav();
    let heard = events("/1234|31/", &[&audio], |_| {});
    let [.., Event::Partial(partial), Event::Final(last)] = &heard[..] else { panic!("{heard:?}") };
    assert_eq!((&*partial.text, last.digits.as_deref()), ("1 two 3 four", Some("1234")));
}

#[test]
fn hum_and_hiss_are_no_speech_under_any_grammar() {
    let (model, rng) = (Model::load("en-gmm").unwrap(), &mut StdRng::seed_from_u64(0));
    let hum = |hertz: f32| {
        let phase = |at| std::f32::consts::TAU * (hertz * at as f32 / 8000.0).fract();
        Vec::from_iter((0..24_000).map(|at| 3300.0 * phase(at).sin()))
    };
    let hiss = Vec::from_iter((0..24_000).map(|_| rng.random_range(-3000.0..3000.0)));
    let sounds = [hum(50.0), hum(60.0), hum(100.0), hiss].map(|it| wav(&it, 8000));
    for grammar in [Grammar::digits(&Digits::default()), Grammar::parse("call sales\none")] {
        let model = model.with_grammar(&grammar.unwrap()).unwrap();
        for (place, sound) in sounds.iter().enumerate() {
            for start in [Session::whole, Session::live] {
                let mut session = start(&model, &Options::default()).unwrap();
                session.push(sound);
                let result = session.finish().unwrap();
                assert_eq!(result.reason, Some(Reason::NoSpeech), "{place}: {result:?}");
            }
        }
    }
}

#[test]
fn a_late_end_key_starts_no_second_number() {
    assert_eq!(call("2", "<1> <2> <#> .", |_| {}), ["12 Keypad None"]);
    assert_eq!(call("2", "one two . . <#> .", |_| {}), ["12 Silence None"]);
    assert_eq!(call("2", "<1> <2> <#> <#>", |_| {}).len(), 2);
}

#[test]
fn keys_that_noise_may_have_hidden_are_never_accepted() {
    let (model, rng) = (dialler(""), &mut StdRng::seed_from_u64(0));
    let speech = Speech::of("<1> <2> <3> <4> <5> <6> <7> <8>", 1);
    let accepted = (1..=30).filter(|&step| {
        let noise = 100.0 * step as f32;
        let noisy = speech.samples.iter().map(|sample| sample + rng.random_range(-noise..noise));
        let audio = wav(&Vec::from_iter(noisy), SAMPLE_RATE);
        let result = model.recognize(&audio, &Options::default()).unwrap();
        assert!(!result.accepted || result.digits.as_deref() == Some("12345678"), "{result:?}");
        result.accepted
    });
    assert!(accepted.count() > 0);
}

#[test]
fn a_caller_may_pause_between_groups() {
    let groups = "one two . . . three four . . . . . five six . . . . . . . . . .";
    assert_eq!(call("", groups, |_| {}), ["1234 Silence None", "56 Silence None"]);
    assert_eq!(call("6", groups, |_| {}), ["123456 Silence None"]);
    assert_eq!(call("2", groups, |_| {}).len(), 3);
    let impatient = call("6", groups, |it| it.incomplete_silence = Some(1.0));
    assert!(impatient.len() == 3 && impatient.iter().all(|it| it.ends_with("(WrongLength)")));
}

#[test]
fn timers_end_a_wait_and_a_caller_who_goes_on() {
    assert_eq!(
        call("1", ". . . . . seven . . .", |it| it.no_input_timeout = Some(2.0)),
        [" NoInput Some(NoSpeech)", "7 Silence None"]
    );
    let cut = call("", &"one two ".repeat(6), |it| it.max_speech = Some(2.0));
    assert!(
        cut[0].starts_with("1212") && cut[0].ends_with("MaxSpeech Some(WrongLength)"),
        "{cut:?}"
    );
}

#[test]
fn speech_is_announced_once_and_first_however_the_stream_is_cut() {
    let speech = Speech::of(". . eight <2> six", 4);
    let (audio, rng) = (speech.wav(), &mut StdRng::seed_from_u64(0));
    let all = events("", &[&audio], |_| {});
    let is_start = |event: &&Event| matches!(event, Event::SpeechStarted(_));
    assert!(
        matches!(all[0], Event::SpeechStarted(at) if (at - speech.word_times[0].0).abs() < 0.1)
    );
    assert_eq!(all.iter().filter(is_start).count(), 1);
    assert_eq!(events("", &random_chunks(&audio, 999, rng), |_| {}), all);
    assert!(
        !events("", &[&audio], |it| it.speech_events = Some(false)).iter().any(|it| is_start(&it))
    );
}
