use otolith_proto::v1::speech_client::SpeechClient;
use otolith_proto::v1::streaming_recognize_request::Request as Message;
use otolith_proto::v1::streaming_recognize_response::Event;
use otolith_proto::v1::*;
use otolith_testkit::{Form, Speech, ToyRecipe};
use tokio::sync::mpsc::Sender;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status, Streaming};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::Server;

pub(crate) fn endpoint(server: &Server) -> Endpoint {
    Channel::from_shared(format!("http://{}", server.address)).unwrap()
}

pub(crate) async fn connect(server: &Server) -> Channel {
    endpoint(server).connect().await.unwrap()
}

pub(crate) fn config(model: &str) -> RecognitionConfig {
    RecognitionConfig { model: model.into(), ..RecognitionConfig::default() }
}

pub(crate) fn messages(config: RecognitionConfig, audio: &[u8], chunk: usize) -> Vec<Message> {
    let audio = audio.chunks(chunk).map(|bytes| Message::Audio(bytes.to_vec().into()));
    [Message::Config(config)].into_iter().chain(audio).collect()
}

fn request(message: Message) -> StreamingRecognizeRequest {
    StreamingRecognizeRequest { request: Some(message) }
}

pub(crate) async fn stream(server: &Server, messages: Vec<Message>) -> Result<Vec<Event>, Status> {
    let mut client = SpeechClient::new(connect(server).await);
    let replies = client.streaming_recognize(tokio_stream::iter(messages).map(request)).await?;
    replies.into_inner().map(|reply| Ok(reply?.event.unwrap())).collect().await
}

/// A stream that stays open until it is ended or dropped.
pub(crate) struct OpenStream {
    pub(crate) sender: Sender<Message>,
    replies: Streaming<StreamingRecognizeResponse>,
}

impl OpenStream {
    pub(crate) async fn new(channel: Channel, first: Vec<Message>) -> Result<Self, Status> {
        let (sender, receiver) = tokio::sync::mpsc::channel(4);
        let messages = tokio_stream::iter(first).chain(ReceiverStream::new(receiver)).map(request);
        let replies = SpeechClient::new(channel).streaming_recognize(messages).await?.into_inner();
        Ok(Self { sender, replies })
    }

    /// The events until the server ends it, and its error if it has one.
    pub(crate) async fn rest(self, is_ended: bool) -> (Vec<Event>, Option<Status>) {
        let (Self { sender, mut replies }, mut events) = (self, Vec::new());
        let _kept = Some(sender).filter(|_| !is_ended);
        loop {
            match replies.message().await {
                Ok(Some(reply)) => events.extend(reply.event),
                end => return (events, end.err()),
            }
        }
    }
}

pub(crate) fn finals(events: &[Event]) -> Vec<&str> {
    let texts = events.iter().filter_map(|event| match event {
        Event::Final(result) => Some(result.text.as_str()),
        _ => None,
    });
    texts.collect()
}

#[tokio::test]
async fn a_file_gets_the_reply_that_rest_gives() {
    let recipe = ToyRecipe::new(Form::Binary);
    let (server, audio) =
        (Server::start(recipe.root(), "--models exp"), Speech::of("no six", 1).wav());
    let mut client = SpeechClient::new(connect(&server).await);
    let ask = |model| RecognizeRequest { config: Some(config(model)), audio: audio.clone().into() };
    let result = client.recognize(ask("toy")).await.unwrap().into_inner().result.unwrap();
    let reply = server.post("/v1/recognize?model=toy", &audio).1;
    assert_eq!((result.text.as_str(), result.accepted), ("no six", true));
    assert_eq!(reply["words"][1]["end"], result.words[1].end);
    assert_eq!(
        reply["alternatives"][0]["score"].as_f64().unwrap() as f32,
        result.alternatives[0].score as f32
    );

    let unknown = client.recognize(ask("tri9")).await.unwrap_err();
    assert!(unknown.code() == Code::NotFound && unknown.message().contains("toy"));
    let listed = client.list_models(ListModelsRequest {}).await.unwrap().into_inner();
    assert_eq!(listed.models[4].name, "toy");
    let health =
        HealthClient::new(connect(&server).await).check(HealthCheckRequest::default()).await;
    assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
}

#[tokio::test]
async fn the_size_of_a_streams_messages_changes_no_event() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp");
    let audio = Speech::of("one two . . . three", 2).wav();
    let events = stream(&server, messages(config("toy"), &audio, audio.len())).await.unwrap();
    assert_eq!(finals(&events), ["one two", "three"]);
    assert!(matches!(events[0], Event::Partial(_)));
    for chunk in [33, 3200] {
        assert_eq!(stream(&server, messages(config("toy"), &audio, chunk)).await.unwrap(), events);
    }
}

#[tokio::test]
async fn a_stream_takes_a_grammar_and_its_rules() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp --grammar-cache-bytes 1");
    let grammar = "public <a> = one; <b> = Two {2};".into();
    let config = RecognitionConfig { grammar, rules: vec!["b".into()], ..config("toy") };
    let events = stream(&server, messages(config, &Speech::of("two . . . two", 2).wav(), 3200))
        .await
        .unwrap();
    assert_eq!(finals(&events), ["Two", "Two"]);
    assert!(matches!(events.last(), Some(Event::Final(last)) if last.tags == ["2"]));
}

#[tokio::test]
async fn a_stream_out_of_order_or_of_no_audio_is_refused() {
    let recipe = ToyRecipe::new(Form::Binary);
    let server = Server::start(recipe.root(), "--models exp");
    let opening = Message::Config(config("toy"));
    for (messages, cause) in [
        (vec![Message::Audio("RIFF".into())], "did not begin with a config"),
        (vec![opening.clone(), opening.clone()], "second config"),
        (vec![opening, Message::Audio("{}".into())], "JSON"),
    ] {
        let status = stream(&server, messages).await.unwrap_err();
        assert!(
            status.code() == Code::InvalidArgument && status.message().contains(cause),
            "{status}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
#[cfg(unix)]
async fn a_final_comes_while_the_stream_is_open_and_shutdown_waits_for_the_rest() {
    let recipe = ToyRecipe::new(Form::Binary);
    let mut server = Server::start(recipe.root(), "--models exp --threads 1");
    let audio = Speech::of("yes one . . . . . nine two", 3).wav();
    let [opening, first, second] = messages(config("toy"), &audio, 90_000).try_into().unwrap();
    let (sender, receiver) = tokio::sync::mpsc::channel(4);
    let mut client = SpeechClient::new(connect(&server).await);
    let call = client.streaming_recognize(ReceiverStream::new(receiver).map(request));
    let (mut replies, mut events) = (call.await.unwrap().into_inner(), Vec::new());
    sender.send(opening).await.and(sender.send(first).await).unwrap();
    while finals(&events).is_empty() {
        events.extend(replies.message().await.unwrap().unwrap().event);
    }
    // The open stream does not hold the only thread.
    assert_eq!(server.post("/v1/recognize?model=toy", &audio).0, 200);

    server.terminate();
    sender.send(second).await.unwrap();
    drop(sender);
    while let Some(reply) = replies.message().await.unwrap() {
        events.extend(reply.event);
    }
    assert_eq!(finals(&events), ["yes one", "nine two"]);
    assert!(server.wait().0.success());
}
