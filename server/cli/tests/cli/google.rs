//! Google's API. `tests/clients` runs Google's own client, and checks the messages against its definitions.

use otolith_proto::google::recognition_audio::AudioSource;
use otolith_proto::google::speech_client::SpeechClient;
use otolith_proto::google::streaming_recognize_request::StreamingRequest;
use otolith_proto::google::streaming_recognize_response::SpeechEventType;
use otolith_proto::google::*;
use otolith_testkit::{SAMPLE_RATE, Speech, clatter, spoken_digits, wav};
use tokio_stream::StreamExt;
use tonic::{Code, Status};

use crate::admission::toy_server;
use crate::grpc::connect;
use crate::harness::Server;

/// "Please call the sales department".
pub(crate) const MENU: &[u8] = include_bytes!("../../../../models/samples/menu.wav");

async fn transcript(
    server: &Server,
    config: RecognitionConfig,
    audio: &[u8],
) -> Result<String, Status> {
    let audio =
        Some(RecognitionAudio { audio_source: Some(AudioSource::Content(audio.to_vec().into())) });
    let mut client = SpeechClient::new(connect(server).await);
    let reply =
        client.recognize(RecognizeRequest { config: Some(config), audio }).await?.into_inner();
    Ok(reply.results.iter().map(|it| it.alternatives[0].transcript.as_str()).collect())
}

/// The finals and the signals. The client never ends its side if it `stays`.
async fn story(
    server: &Server,
    config: StreamingRecognitionConfig,
    audio: &[u8],
    stays: bool,
) -> String {
    let chunks = audio.chunks(3200).map(|it| StreamingRequest::AudioContent(it.to_vec().into()));
    let messages =
        Vec::from_iter([StreamingRequest::StreamingConfig(config)].into_iter().chain(chunks));
    let messages =
        tokio_stream::iter(messages).chain(tokio_stream::pending().take(usize::from(stays)));
    let requests = messages.map(|it| StreamingRecognizeRequest { streaming_request: Some(it) });
    let replies =
        SpeechClient::new(connect(server).await).streaming_recognize(requests).await.unwrap();
    let tell = |reply: Result<StreamingRecognizeResponse, _>| match reply.unwrap() {
        reply if reply.results.is_empty() => SpeechEventType::try_from(reply.speech_event_type)
            .unwrap()
            .as_str_name()
            .replace("SPEECH_ACTIVITY_", ""),
        reply => {
            reply.results[0].alternatives[0].transcript.clone()
                + if reply.results[0].is_final { "" } else { "?" }
        }
    };
    replies.into_inner().map(tell).collect::<Vec<_>>().await.join(", ")
}

#[tokio::test]
async fn a_stream_gives_what_was_asked_for_and_ends_when_it_should() {
    let (server, audio) = (toy_server(""), Speech::of("one two . . . three", 2).wav());
    let plain = StreamingRecognitionConfig::default;
    assert_eq!(story(&server, plain(), &audio, false).await, "one two,  three");
    let interims = StreamingRecognitionConfig { interim_results: true, ..plain() };
    assert!(story(&server, interims, &audio, false).await.contains("one two?, one two, "));
    let single = StreamingRecognitionConfig { single_utterance: true, ..plain() };
    assert_eq!(story(&server, single, &audio, true).await, "END_OF_SINGLE_UTTERANCE, one two");
    let activity = StreamingRecognitionConfig { enable_voice_activity_events: true, ..plain() };
    assert_eq!(
        story(&server, activity, &audio, false).await,
        "BEGIN, END, one two, BEGIN, END,  three"
    );

    let mut timeout = streaming_recognition_config::VoiceActivityTimeout::default();
    timeout.speech_start_timeout.get_or_insert_default().seconds = 1;
    timeout.speech_end_timeout.get_or_insert_default().nanos = 600_000_000;
    let timed = StreamingRecognitionConfig { voice_activity_timeout: Some(timeout), ..plain() };
    assert_eq!(story(&server, timed.clone(), &audio, true).await, "one two, TIMEOUT");
    assert_eq!(
        story(&server, timed, &Speech::of(". . . . . . one", 2).wav(), true).await,
        "TIMEOUT"
    );

    // A long timeout delays no final, and counts from the last speech.
    timeout.speech_end_timeout = Some(Default::default());
    timeout.speech_end_timeout.get_or_insert_default().seconds = 12;
    let patient = StreamingRecognitionConfig { voice_activity_timeout: Some(timeout), ..plain() };
    let audio = Speech::of(&format!("one . . . two {} three", ". ".repeat(50)), 2).wav();
    assert_eq!(story(&server, patient, &audio, true).await, "one,  two, TIMEOUT");
}

#[tokio::test]
async fn noise_and_refused_answers_give_no_words() {
    let folder = tempfile::tempdir().unwrap();
    let (server, mut config) = (Server::start(folder.path(), ""), RecognitionConfig::default());
    let [noise, number] = [clatter(5, 0), spoken_digits()].map(|it| wav(&it, SAMPLE_RATE));
    assert_eq!(transcript(&server, config.clone(), &noise).await.unwrap(), "");
    let grammar = config.adaptation.get_or_insert_default().abnf_grammar.get_or_insert_default();
    grammar.abnf_strings.push("digits".into());
    let stream = StreamingRecognitionConfig {
        config: Some(config.clone()),
        single_utterance: true,
        ..Default::default()
    };
    for (audio, words, told) in [
        (&noise[..], "", ""),
        (MENU, "", "END_OF_SINGLE_UTTERANCE, "),
        (
            &number,
            "four one five nine two six",
            "END_OF_SINGLE_UTTERANCE, four one five nine two six",
        ),
    ] {
        assert_eq!(transcript(&server, config.clone(), audio).await.unwrap(), words);
        assert_eq!(story(&server, stream.clone(), audio, false).await, told);
    }
}

#[tokio::test]
async fn the_model_is_named_or_follows_the_language() {
    let (toy, audio) = (toy_server(""), Speech::of("four two", 1).wav());
    let config = |model: &str, language: &str| RecognitionConfig {
        model: model.into(),
        language_code: language.into(),
        ..RecognitionConfig::default()
    };
    for (model, language, is_toy) in [
        ("toy", "en-US", true),
        ("", "", true),
        ("", "xx-YY", true),
        ("phone_call", "EN_gb", false),
        ("en", "xx", false),
    ] {
        let heard = transcript(&toy, config(model, language), &audio).await.unwrap();
        assert_eq!(heard == "four two", is_toy, "{model} {language}");
    }
    let english = Server::start(toy.home.path(), "");
    for (model, language) in [("", "fr-FR"), ("phone-call", "en-US")] {
        let status = transcript(&english, config(model, language), &audio).await.unwrap_err();
        assert!(
            status.code() == Code::NotFound && status.message().contains("the models are en"),
            "{status}"
        );
    }
}

#[tokio::test]
async fn hints_bring_in_words_that_the_model_lacks_and_forbid_none() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "");
    let hinted = async |phrases: &[&str], audio: &[u8]| {
        let context =
            SpeechContext { phrases: phrases.iter().map(|&it| it.into()).collect(), boost: 10.0 };
        let config =
            RecognitionConfig { speech_contexts: vec![context], ..RecognitionConfig::default() };
        transcript(&server, config, audio).await.unwrap()
    };
    let plain = hinted(&[], MENU).await;
    assert_eq!(server.post("/v1/recognize", MENU).1["text"], plain);
    assert!(!plain.contains("Sailz"));
    let heard = hinted(&["Sailz department", "Zanzibar", "$MONEY", "100 %"], MENU).await;
    assert!(
        heard.ends_with(" Sailz department") && heard.split(' ').next() == plain.split(' ').next(),
        "{heard}"
    );
    assert_eq!(hinted(&["Zanzibar", "$MONEY"], MENU).await, plain);
    let digits = include_bytes!("../../../../models/samples/digits-phone.wav");
    assert_eq!(hinted(&["$OOV_CLASS_DIGIT_SEQUENCE"], digits).await, "four one five nine two six");
}
