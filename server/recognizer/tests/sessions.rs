use std::sync::LazyLock;

use otolith_recognizer::*;
use otolith_testkit::{Form, SAMPLE_RATE, Speech, ToyRecipe, pcm16, random_chunks, wav};
use rand::prelude::*;

static MODEL: LazyLock<Model> =
    LazyLock::new(|| Model::load(ToyRecipe::new(Form::Binary).path("exp/toy")).unwrap());

fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

fn raw() -> Options {
    options(|it| it.raw_format = RawFormat::new(Encoding::Pcm16, SAMPLE_RATE, 1).ok())
}

fn events(mut session: Session, chunks: &[&[u8]]) -> Vec<Event> {
    let mut events = Vec::new();
    for chunk in chunks.iter().map(Some).chain([None]) {
        match chunk {
            Some(chunk) => session.push(chunk),
            None => session.end(),
        }
        events.extend(std::iter::from_fn(|| session.next_event().unwrap()));
    }
    events
}

fn finals(audio: &[u8], options: &Options) -> Vec<Recognition> {
    let events = events(Session::live(&MODEL, options).unwrap(), &[audio]).into_iter();
    events.filter_map(|event| if let Event::Final(it) = event { Some(it) } else { None }).collect()
}

fn texts(results: &[Recognition]) -> Vec<&str> {
    results.iter().map(|result| result.text.as_str()).collect()
}

#[track_caller]
fn assert_times<'a>(words: impl IntoIterator<Item = &'a Word>, speech: &Speech) {
    let times: Vec<(f64, f64)> = words.into_iter().map(|word| (word.start, word.end)).collect();
    assert_eq!(times.len(), speech.word_times.len());
    for (found, truth) in times.iter().zip(&speech.word_times) {
        let error = (found.0 - truth.0).abs().max((found.1 - truth.1).abs());
        assert!(error < 0.06, "{found:?} should be {truth:?}");
    }
}

#[test]
fn a_file_gives_its_words_with_times_and_confidences() {
    let speech = Speech::of("five five one . nine no", 1);
    let result = MODEL.recognize(&speech.wav(), &Options::default()).unwrap();
    assert_eq!(result.text, "five five one nine no");
    assert!(result.accepted && result.confidence > 0.9);
    assert!(result.words.iter().all(|word| (result.confidence..=1.0).contains(&word.confidence)));
    assert_times(&result.words, &speech);
    assert!((result.end - speech.seconds()).abs() < 1e-3);
}

#[test]
fn alternatives_are_distinct_and_ordered_and_do_not_change_the_result() {
    let audio = Speech::of("two yes", 2).wav();
    let unsure = |nbest, threshold| {
        let options = options(|it| {
            (it.nbest, it.threshold, it.acoustic_scale) =
                (Some(nbest), Some(threshold), Some(0.01));
        });
        MODEL.recognize(&audio, &options).unwrap()
    };
    let (one, five) = (unsure(1, 0.0), unsure(5, 1.0));
    assert_eq!((one.alternatives.len(), five.alternatives.len()), (1, 5));
    assert_eq!((&one.text, one.confidence), (&five.text, five.confidence));
    assert!(one.accepted && !five.accepted && !five.text.is_empty());
    for (place, next) in five.alternatives.iter().enumerate() {
        let earlier = &five.alternatives[..place];
        assert!(earlier.iter().all(|it| it.text != next.text && it.score >= next.score));
    }
    assert!(five.alternatives.iter().map(|it| it.confidence).sum::<f32>() <= 1.0);
}

#[test]
fn a_stream_gives_partials_and_a_final_at_each_pause() {
    let speech = Speech::of("one two three . . . four five . . . . . . . . . . six seven", 3);
    let results = finals(&speech.wav(), &Options::default());
    assert_eq!(texts(&results), ["one two three", "four five", "six seven"]);
    assert_times(results.iter().flat_map(|result| &result.words), &speech);

    let all = events(Session::live(&MODEL, &Options::default()).unwrap(), &[&speech.wav()]);
    let is_early = |event: &Event| matches!(event, Event::Partial(it) if it.text == "four");
    assert!(all.iter().any(is_early));

    let patient = options(|it| it.endpoint_silence = Some(3.0));
    assert_eq!(texts(&finals(&speech.wav(), &patient)), ["one two three four five", "six seven"]);
}

#[test]
fn any_way_of_cutting_a_stream_gives_the_same_events() {
    let (speech, rng) = (Speech::of("eight zero . . . yes", 4), &mut StdRng::seed_from_u64(4));
    let doubled: Vec<f32> = speech.samples.iter().flat_map(|&sample| [sample; 2]).collect();
    let files = [speech.wav(), pcm16(&speech.samples), wav(&doubled, 2 * SAMPLE_RATE)];
    for (audio, open) in
        files.iter().flat_map(|it| [Session::live, Session::whole].map(|f| (it, f)))
    {
        let expected = events(open(&MODEL, &raw()).unwrap(), &[audio]);
        assert!(matches!(expected.last(), Some(Event::Final(it)) if it.text.ends_with("yes")));
        for longest in [3, 333, 3200, 40_000] {
            let chunks = random_chunks(audio, longest, rng);
            assert_eq!(events(open(&MODEL, &raw()).unwrap(), &chunks), expected);
        }
    }
}

#[test]
fn digital_silence_gives_no_words() {
    for samples in [1, 399, 80_000] {
        let audio = wav(&vec![0.0; samples], SAMPLE_RATE);
        let mut results = finals(&audio, &Options::default());
        results.push(MODEL.recognize(&audio, &Options::default()).unwrap());
        assert_eq!(texts(&results), ["", ""]);
        assert!(results.iter().all(|result| !result.accepted && result.confidence == 0.0));
    }
}

#[test]
fn long_silence_around_speech_does_not_spoil_it() {
    let (speech, zeros) = (Speech::of("three one four", 5), vec![0.0; 160_000]);
    let padded = wav(&[&zeros[..], &speech.samples, &zeros].concat(), SAMPLE_RATE);
    let hiss = ". ".repeat(40);
    for audio in [padded, Speech::of(&format!("{hiss} three one four {hiss}"), 5).wav()] {
        assert_eq!(MODEL.recognize(&audio, &Options::default()).unwrap().text, "three one four");
        assert_eq!(texts(&finals(&audio, &Options::default())), ["three one four"]);
    }
}

#[test]
fn speech_that_never_pauses_for_long_is_cut_without_losing_words() {
    let text = ["one six yes three"; 110].join(" ");
    let speech = Speech::of(&text, 6);
    let results = finals(&speech.wav(), &Options::default());
    assert!(results.len() > 2 && results.iter().all(|result| result.end - result.start < 41.0));
    assert_eq!(texts(&results).join(" "), text);
    let whole = MODEL.recognize(&speech.wav(), &Options::default()).unwrap();
    assert_eq!((&whole.text, whole.accepted), (&text, true));
    assert_times(&whole.words, &speech);
}

#[test]
fn limits_are_enforced_and_an_error_stays() {
    let mut session = Session::whole(&MODEL, &options(|it| it.max_seconds = Some(0.5))).unwrap();
    session.push(&Speech::of("one", 7).wav());
    for _ in 0..2 {
        assert_eq!(session.next_event(), Err(RecognizeError::TooLong { limit: 0.5 }));
    }
    let refusal = |change: fn(&mut Options)| options(change).validate().unwrap_err().to_string();
    assert_eq!(refusal(|it| it.nbest = Some(101)), "nbest is 101, but must be from 1 to 100");
    assert!(refusal(|it| it.beam = Some(f32::NAN)).starts_with("beam is NaN"));
}
