//! The built-in models in noise: files, streams and timers must agree on where the speech is.

use otolith_recognizer::*;
use otolith_testkit::{SAMPLE_RATE, clatter, digits_in_clatter, random_chunks, spoken_digits, wav};
use rand::prelude::*;

fn dialler(name: &str) -> Model {
    Model::load(name).unwrap().with_grammar(&Grammar::digits(&Digits::default()).unwrap()).unwrap()
}

/// Each event of a stream, with the seconds of audio that had been sent when it came.
fn events<'a>(
    model: &Model,
    options: &Options,
    chunks: impl IntoIterator<Item = &'a [u8]>,
) -> Vec<(Event, f64)> {
    let (mut session, mut events) = (Session::live(model, options).unwrap(), Vec::new());
    for chunk in chunks.into_iter().map(Some).chain([None]) {
        match chunk {
            Some(chunk) => session.push(chunk),
            None => session.end(),
        }
        while let Some(event) = session.next_event().unwrap() {
            events.push((event, session.seconds()));
        }
    }
    events
}

fn finals(events: &[(Event, f64)]) -> Vec<&Recognition> {
    events
        .iter()
        .filter_map(|it| if let Event::Final(result) = &it.0 { Some(result) } else { None })
        .collect()
}

#[test]
fn no_words_are_found_in_the_noise_around_a_number() {
    for (seed, model) in (0..).zip(["en", "en", "en-gmm"].map(dialler)) {
        let (audio, options) = (wav(&digits_in_clatter(seed), SAMPLE_RATE), Options::default());
        let (file, stream) = (
            model.recognize(&audio, &options).unwrap(),
            events(&model, &options, audio.chunks(640)),
        );
        let [live] = finals(&stream)[..] else { panic!("{stream:?}") };
        // A knock inside the number can still be taken for a digit, but the answer must then be refused.
        let spoken = 3.9..4.1 + spoken_digits().len() as f64 / f64::from(SAMPLE_RATE);
        for result in [&file, live] {
            let digits = result.digits.as_deref().unwrap();
            assert!(digits == "415926" || !result.accepted, "{seed}: {result:?}");
            assert!(digits.starts_with("41") && digits.ends_with("26"), "{seed}: {digits}");
            assert!(result.words.iter().all(|it| spoken.contains(&it.start)), "{result:?}");
        }
        assert!(file.words.iter().zip(&live.words).all(|(a, b)| (a.start - b.start).abs() < 0.05));
        let (Event::SpeechStarted(start), sent) = stream[0] else { panic!("{stream:?}") };
        let first_word = &file.words[0];
        assert!(
            (start - first_word.start).abs() < 0.2 && sent < first_word.end + 0.1,
            "{start} {sent} {first_word:?}"
        );
    }
}

#[test]
fn any_way_of_cutting_a_noisy_stream_gives_the_same_events() {
    let (model, audio) = (dialler("en"), wav(&digits_in_clatter(3), SAMPLE_RATE));
    let heard = |chunks| {
        Vec::from_iter(events(&model, &Options::default(), chunks).into_iter().map(|it| it.0))
    };
    let (expected, rng) = (heard(vec![&audio[..]]), &mut StdRng::seed_from_u64(0));
    for longest in [9, 700, 30_000] {
        assert_eq!(heard(random_chunks(&audio, longest, rng)), expected);
    }
}

#[test]
fn noise_alone_gives_no_words_and_lets_the_timer_run_out() {
    let (audio, mut options) = (wav(&clatter(21, 4), SAMPLE_RATE), Options::default());
    (options.no_input_timeout, options.speech_events) = (Some(5.0), Some(true));
    let free = Model::load("en").unwrap();
    for model in
        [dialler("en"), free.with_grammar(&Grammar::parse("yes\nno").unwrap()).unwrap(), free]
    {
        assert_eq!(model.recognize(&audio, &options).unwrap().reason, Some(Reason::NoSpeech));
        let stream = events(&model, &options, audio.chunks(640));
        assert_eq!((stream.len(), finals(&stream).len()), (4, 4), "{stream:?}");
        for (turn, result) in (1..).zip(finals(&stream)) {
            assert_eq!((result.ended_by, result.reason), (Ending::NoInput, Some(Reason::NoSpeech)));
            assert!((result.end - 5.0 * f64::from(turn)).abs() < 0.3, "{result:?}");
        }
    }
}

#[test]
fn speech_outside_the_grammar_stops_the_timer_and_is_refused() {
    let model =
        Model::load("en").unwrap().with_grammar(&Grammar::parse("operator").unwrap()).unwrap();
    let audio = wav(&digits_in_clatter(5), SAMPLE_RATE);
    for speech_events in [true, false] {
        let mut options = Options::default();
        (options.no_input_timeout, options.speech_events) = (Some(5.0), Some(speech_events));
        let stream = events(&model, &options, audio.chunks(640));
        assert_eq!(matches!(stream[0].0, Event::SpeechStarted(_)), speech_events);
        let first = finals(&stream)[0];
        assert!(
            first.ended_by != Ending::NoInput && first.reason == Some(Reason::NotInGrammar),
            "{first:?}"
        );
    }
}

#[test]
fn noise_does_not_hold_back_the_end_of_an_utterance() {
    let (audio, mut options) = (wav(&digits_in_clatter(6), SAMPLE_RATE), Options::default());
    options.endpoint_silence = Some(0.6);
    let stream = events(&dialler("en"), &options, audio.chunks(640));
    let (Event::Final(result), sent) = &stream[stream.len() - 1] else { panic!("{stream:?}") };
    let waited = sent - result.words[5].end;
    assert!(
        result.ended_by == Ending::Silence && (0.6..0.95).contains(&waited),
        "{waited} {result:?}"
    );
}

#[test]
fn an_answer_is_no_surer_than_its_weakest_word() {
    let grammar =
        Grammar::parse("four one five nine two sixteen\nfour one five nine two sixty").unwrap();
    let model = Model::load("en").unwrap().with_grammar(&grammar).unwrap();
    let result = model.recognize(&wav(&spoken_digits(), SAMPLE_RATE), &Options::default()).unwrap();
    assert!(result.words.len() == 6 && !result.accepted, "{result:?}");
    assert!(result.words.iter().all(|word| word.confidence >= result.confidence));
}
