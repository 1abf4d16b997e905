//! A call with the caller on the left and the agent on the right, through every interface.

use otolith_proto::v1::speech_client::SpeechClient;
use otolith_proto::{google, v1};
use otolith_testkit::{Form, SAMPLE_RATE, Speech, ToyRecipe, spoken_digits, stereo_wav};
use serde_json::Value;

use crate::admission::toy_server;
use crate::grpc::connect;
use crate::harness::{otolith, printed, refusal};
use crate::websocket::Socket;

const SIDES: [&str; 2] = ["one two", "three four five"];

fn call() -> Vec<u8> {
    let [left, right] = SIDES.map(|text| Speech::of(text, 1).samples);
    stereo_wav([&left, &right], SAMPLE_RATE)
}

fn texts(reply: &Value) -> Vec<&str> {
    reply["channels"].as_array().unwrap().iter().map(|it| it["text"].as_str().unwrap()).collect()
}

#[test]
fn two_speakers_are_never_merged() {
    let (server, voice) = (toy_server(""), spoken_digits());
    let call = stereo_wav([&voice, &[vec![0.0; voice.len()], voice.clone()].concat()], SAMPLE_RATE);
    let (status, problem) = server.post("/v1/digits?model=en", &call);
    assert!(
        status == 400 && problem["detail"].as_str().unwrap().contains("channel=each"),
        "{problem}"
    );
    let (events, code) = Socket::open(&server, "model=en&digits").play(&call, 3200).rest();
    assert!(code == 4400 && events.iter().all(|it| it["final"]["accepted"] != true), "{events:?}");
    let inverted = stereo_wav([&voice, &Vec::from_iter(voice.iter().map(|it| -it))], SAMPLE_RATE);
    assert_eq!(server.post("/v1/digits?model=en", &inverted).1["digits"], "415926");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_takes_one_channel_or_each() {
    let (server, call) = (toy_server(""), call());
    assert_eq!(server.post("/v1/recognize?channel=2", &call).1["text"], SIDES[1]);
    assert_eq!(texts(&server.post("/v1/recognize?channel=EACH", &call).1), SIDES);
    assert_eq!(
        texts(&server.post("/v1/recognize?channel=each", &Speech::of("six", 1).wav()).1),
        ["six"]
    );
    let openai = |channel: &[u8]| {
        server.post_form("/v1/audio/transcriptions", &[("file", &call), ("channel", channel)])
    };
    assert_eq!((openai(b"2").1["text"].as_str(), openai(b"each").0), (Some(SIDES[1]), 400));
    for channel in ["0", "3", "left"] {
        assert_eq!(server.post(&format!("/v1/recognize?channel={channel}"), &call).0, 400);
    }
    let job = |channel: &[u8]| {
        let parts = [("audio", &call[..]), ("text", SIDES[1].as_bytes()), ("channel", channel)];
        server.post_form("/v1/jobs/speaker?speaker=ada", &parts)
    };
    assert_eq!(job(b"3").0, 400);
    server.succeeded(job(b"2").1["id"].as_str().unwrap());

    for chunk in [7, 3200, call.len()] {
        let (events, code) = Socket::open(&server, "channel=each").play(&call, chunk).end();
        let final_of = |channel: u32| {
            events
                .iter()
                .find_map(|it| it["final"]["text"].as_str().filter(|_| it["channel"] == channel))
        };
        assert_eq!((code, [1, 2].map(final_of)), (1000, SIDES.map(Some)));
        assert!(events.iter().all(|it| it["channel"].is_number()));
    }

    let config = Some(v1::RecognitionConfig { each_channel: true, ..Default::default() });
    let request = v1::RecognizeRequest { config, audio: call.clone().into() };
    let reply =
        SpeechClient::new(connect(&server).await).recognize(request).await.unwrap().into_inner();
    assert_eq!(
        Vec::from_iter(reply.channels.iter().map(|it| (it.channel, &*it.text))),
        [(1, SIDES[0]), (2, SIDES[1])]
    );

    for (is_each, expected) in
        [(false, vec![(0, SIDES[0])]), (true, vec![(1, SIDES[0]), (2, SIDES[1])])]
    {
        let config = google::RecognitionConfig {
            enable_separate_recognition_per_channel: is_each,
            ..Default::default()
        };
        let audio_source =
            Some(google::recognition_audio::AudioSource::Content(call.clone().into()));
        let request = google::RecognizeRequest {
            config: Some(config),
            audio: Some(google::RecognitionAudio { audio_source }),
        };
        let client = google::speech_client::SpeechClient::new(connect(&server).await);
        let mut client = client.send_compressed(tonic::codec::CompressionEncoding::Gzip);
        let results = client.recognize(request).await.unwrap().into_inner().results;
        assert_eq!(
            Vec::from_iter(
                results.iter().map(|it| (it.channel_tag, &*it.alternatives[0].transcript))
            ),
            expected
        );
    }
}

#[test]
fn commands_and_kaldis_files_name_channels() {
    let recipe = ToyRecipe::new(Form::Binary);
    recipe.write("call.wav", call());
    let heard = |rest: &str| printed(recipe.root(), &format!("transcribe --model exp/toy {rest}"));
    assert_eq!(heard("--channel 2 call.wav"), "call three four five\n");
    assert_eq!(heard("--channel each call.wav"), "call-1 one two\ncall-2 three four five\n");
    let piped = otolith(
        recipe.root(),
        "transcribe --model exp/toy --channel each --format json -",
        &call(),
    );
    assert_eq!(texts(&serde_json::from_str(&piped.stdout).unwrap()), SIDES);

    recipe.write("data/wav.scp", "call call.wav\n");
    recipe.write("data/segments", "agent call 0 -1 1\ncaller call 0 -1 0\n");
    recipe.write("data/text", "agent three four five\ncaller one two\n");
    assert_eq!(heard("data"), "agent three four five\ncaller one two\n");
    assert!(printed(recipe.root(), "align --model exp/toy data").starts_with("agent 2 "));
    assert!(refusal(recipe.root(), "eval --channel each data").contains("only transcribe"));

    recipe.write(
        "conf/mfcc.conf",
        [recipe.read("conf/mfcc.conf"), b"\n--channel=1\n".to_vec()].concat(),
    );
    assert_eq!(heard("call.wav"), "call three four five\n");
}
