//! One digit call over each protocol.

use std::convert::Infallible;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{SinkExt, Stream, StreamExt, stream};
use http_body::{Body, Frame};
use hyper_util::rt::TokioIo;
use otolith_proto::v1::speech_client::SpeechClient;
use otolith_proto::v1::streaming_recognize_request::Request as Inbound;
use otolith_proto::v1::streaming_recognize_response::Event;
use otolith_proto::v1::{DigitsConfig, RecognitionConfig, StreamingRecognizeRequest};
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Message};
use tonic::transport::Channel;

pub(super) const SAMPLE_RATE: u32 = 8000;

/// Chunks of 16-bit samples, each when it is due.
pub(super) type Audio = BoxStream<'static, Bytes>;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(super) enum Protocol {
    Grpc,
    Rest,
    Websocket,
    Vosk,
}

/// A protocol over a WebSocket.
struct Dialect {
    path: &'static str,
    end: &'static str,
    /// A JSON pointer to the words of a final.
    words: &'static str,
}

const OURS: Dialect = Dialect { path: "/v1/stream", end: r#"{"end": true}"#, words: "/final/text" };
const VOSK: Dialect = Dialect { path: "/vosk", end: r#"{"eof": 1}"#, words: "/text" };

/// The texts of the finals, and when the last came.
pub(super) type Heard = (Vec<String>, Instant);

pub(super) enum Failure {
    /// A 429 that says when to try again, or its twin.
    Refused,
    /// The server ended a client that kept it waiting.
    Dismissed,
    Broken(String),
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Broken(error.to_string())
    }
}

fn of_status(status: u64, headers: Option<&hyper::HeaderMap>) -> Failure {
    match status {
        429 if headers.is_some_and(|it| it.contains_key("retry-after")) => Failure::Refused,
        408 => Failure::Dismissed,
        _ => Failure::Broken(format!("status {status}")),
    }
}

fn of_grpc(status: tonic::Status) -> Failure {
    match status.code() {
        tonic::Code::ResourceExhausted => Failure::Refused,
        tonic::Code::DeadlineExceeded => Failure::Dismissed,
        code => Failure::Broken(format!("{code:?}: {}", status.message())),
    }
}

/// It also hides the box's lifetime, past which the compiler cannot see that a call is `Send`.
struct Upload(Audio);

impl Stream for Upload {
    type Item = Bytes;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Bytes>> {
        self.0.poll_next_unpin(context)
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.0.poll_next_unpin(context).map(|chunk| chunk.map(|chunk| Ok(Frame::data(chunk))))
    }
}

pub(super) struct Client {
    /// Host and port.
    address: String,
    model: String,
    key: String,
    /// gRPC calls take these in turn, as a gateway's would. The others have a connection each.
    channels: Vec<Channel>,
    turn: AtomicUsize,
}

impl Client {
    pub(super) fn new(
        url: &str,
        model: &str,
        key: &str,
        connections: usize,
    ) -> anyhow::Result<Self> {
        anyhow::ensure!(!url.starts_with("https:"), "the load generator does not speak TLS");
        let address = url.trim_start_matches("http://").trim_end_matches('/').to_owned();
        let endpoint = Channel::from_shared(format!("http://{address}"))?;
        let channels = (0..connections.max(1)).map(|_| endpoint.connect_lazy()).collect();
        Ok(Self {
            address,
            model: model.into(),
            key: format!("Bearer {key}"),
            channels,
            turn: AtomicUsize::new(0),
        })
    }

    pub(super) async fn call(&self, protocol: Protocol, audio: Audio) -> Result<Heard, Failure> {
        match protocol {
            Protocol::Grpc => self.over_grpc(Upload(audio)).await,
            Protocol::Rest => self.over_rest(Upload(audio)).await,
            Protocol::Websocket => self.over_websocket(Upload(audio), &OURS).await,
            Protocol::Vosk => self.over_websocket(Upload(audio), &VOSK).await,
        }
    }

    async fn connect(&self) -> std::io::Result<TcpStream> {
        TcpStream::connect(&self.address)
            .await
            .and_then(|socket| socket.set_nodelay(true).map(|()| socket))
    }

    async fn over_grpc(&self, audio: Upload) -> Result<Heard, Failure> {
        let config = RecognitionConfig {
            model: self.model.clone(),
            digits: Some(DigitsConfig::default()),
            sample_rate: SAMPLE_RATE,
            ..RecognitionConfig::default()
        };
        let messages = stream::iter([Inbound::Config(config)]).chain(audio.map(Inbound::Audio));
        let mut request =
            tonic::Request::new(messages.map(|it| StreamingRecognizeRequest { request: Some(it) }));
        request.metadata_mut().insert("authorization", self.key.parse()?);
        let channel =
            self.channels[self.turn.fetch_add(1, Ordering::Relaxed) % self.channels.len()].clone();
        let mut replies = SpeechClient::new(channel)
            .streaming_recognize(request)
            .await
            .map_err(of_grpc)?
            .into_inner();
        let mut heard = (Vec::new(), Instant::now());
        while let Some(reply) = replies.message().await.map_err(of_grpc)? {
            if let Some(Event::Final(result)) = reply.event {
                heard.0.push(result.text);
                heard.1 = Instant::now();
            }
        }
        Ok(heard)
    }

    async fn over_rest(&self, audio: Upload) -> Result<Heard, Failure> {
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(self.connect().await?)).await?;
        let request = hyper::Request::post(format!(
            "/v1/digits?sample_rate={SAMPLE_RATE}&model={}",
            self.model
        ));
        let request =
            request.header("host", &self.address).header("authorization", &self.key).body(audio)?;
        let exchange = async {
            let (head, mut body) = sender.send_request(request).await?.into_parts();
            if head.status != 200 {
                return Err(of_status(head.status.as_u16().into(), Some(&head.headers)));
            }
            let mut bytes = Vec::new();
            while let Some(frame) =
                std::future::poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await
            {
                bytes.extend(frame?.into_data().unwrap_or_default());
            }
            let reply: Value = serde_json::from_slice(&bytes)?;
            Ok((vec![reply["text"].as_str().unwrap_or_default().into()], Instant::now()))
        };
        beside(exchange, connection).await
    }

    async fn over_websocket(&self, audio: Upload, dialect: &Dialect) -> Result<Heard, Failure> {
        let url = format!(
            "ws://{}{}?digits&sample_rate={SAMPLE_RATE}&model={}",
            self.address, dialect.path, self.model
        );
        let mut request = url.into_client_request()?;
        request.headers_mut().insert("authorization", self.key.parse()?);
        let small = WebSocketConfig::default().read_buffer_size(4096);
        let (sink, mut events) = match tokio_tungstenite::client_async_with_config(
            request,
            self.connect().await?,
            Some(small),
        )
        .await
        {
            Err(tungstenite::Error::Http(reply)) => {
                return Err(of_status(reply.status().as_u16().into(), Some(reply.headers())));
            }
            opened => opened?.0.split(),
        };
        let mut messages =
            audio.map(Message::Binary).chain(stream::iter([Message::text(dialect.end)])).map(Ok);
        let hear = async {
            let mut heard = (Vec::new(), Instant::now());
            loop {
                match events.next().await.ok_or(tungstenite::Error::ConnectionClosed)?? {
                    Message::Text(text) if !text.starts_with(r#"{"partial""#) => {
                        let event: Value = serde_json::from_str(&text)?;
                        if let Some(words) = event.pointer(dialect.words).and_then(Value::as_str) {
                            heard.0.push(words.into());
                            heard.1 = Instant::now();
                        }
                    }
                    Message::Close(frame) => {
                        return match frame.map_or(1005, |frame| u16::from(frame.code)) {
                            1000 => Ok(heard),
                            code => Err(of_status(code.saturating_sub(4000).into(), None)),
                        };
                    }
                    _ => {}
                }
            }
        };
        beside(hear, pin!(sink).send_all(&mut messages)).await
    }
}

/// Runs both, until the first has ended.
async fn beside<T>(first: impl Future<Output = T>, second: impl Future) -> T {
    tokio::select! {
        outcome = first => outcome,
        never = async { drop(second.await); std::future::pending().await } => never,
    }
}
