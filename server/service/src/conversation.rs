//! A live stream over any transport, with the deadlines that keep a client from holding its place for nothing.

use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::FutureExt;
use otolith_recognizer::{Event, Step};
use tokio::time::timeout;

use crate::backlog::Backlog;
use crate::call::Call;
use crate::engine::{Engine, Request};
use crate::error::Error;
use crate::gate::{Caller, Memory};

pub(crate) enum Message {
    Config(Box<Request>),
    Audio(Bytes),
    End,
}

/// A transport's side of one stream.
pub(crate) trait Line: Send {
    /// Its clients may send no audio for this many times the server's patience.
    const PATIENCE: u32 = 1;
    /// Whether its replies answer its messages one for one. Then none is read before the earlier ones are caught up with.
    const IS_LOCKSTEP: bool = false;

    /// The first must be a config. Dropping the future loses no message.
    fn receive(&mut self) -> impl Future<Output = Result<Message, Error>> + Send;

    /// Only the first event has warnings.
    fn send(
        &mut self,
        event: Event,
        warnings: Vec<String>,
    ) -> impl Future<Output = Result<(), Error>> + Send;

    /// All that was received, so many seconds since the config, has had its events.
    fn caught_up(&mut self, _seconds: f64) -> impl Future<Output = Result<(), Error>> + Send {
        std::future::ready(Ok(()))
    }

    /// Whether the stream should end with what was just sent.
    fn is_satisfied(&self) -> bool {
        false
    }
}

fn out_of_order(problem: &str) -> Error {
    Error::BadRequest(format!("a stream is one config and then audio, but {problem}"))
}

impl Engine {
    /// Runs the stream to its end. The caller then only has to tell the client of an error.
    pub(crate) async fn converse<L: Line>(
        &self,
        caller: &Caller,
        line: &mut L,
    ) -> Result<(), Error> {
        let (patience, mut call) = (self.config.limits.patience * L::PATIENCE, None);
        let whole = async {
            let first = timeout(patience, line.receive()).await;
            let Message::Config(request) =
                first.map_err(|_| Error::TooSlow("sent no message", patience))??
            else {
                return Err(out_of_order("this one did not begin with a config"));
            };
            let call = call.insert(self.open(caller, &request, true).await?);
            self.exchange(caller, call, line).await
        };
        let outcome = AssertUnwindSafe(caller.in_time(whole)).catch_unwind().await;
        let outcome = outcome.unwrap_or(Err(Error::Internal));
        let kind = outcome.as_ref().map_or_else(Error::kind, |()| "ok");
        match call {
            Some(mut call) => call.outcome = kind,
            None => tracing::info!(outcome = kind, "stream never began"),
        }
        caller.conclude(kind);
        outcome
    }

    async fn exchange<L: Line>(
        &self,
        caller: &Caller,
        call: &mut Call<'_>,
        line: &mut L,
    ) -> Result<(), Error> {
        let to_read = self.config.limits.patience;
        let (patience, unread) =
            (to_read * L::PATIENCE, |_| Error::TooSlow("read no event", to_read));
        // Patience is renewed by each second of audio, and not by each message: a trickle uses it up too.
        let (mut waited, mut renewed_at) = (Duration::ZERO, 0.0);
        let (mut step, mut is_cut) = (Step::NeedsAudio, false);
        let mut expired = std::pin::pin!(self.expired.cancelled());
        let (mut failure, mut backlog, mut may_read_on) = (None, Backlog::default(), false);
        while step != Step::Done {
            if step == Step::NeedsAudio {
                failure.take().map_or(Ok(()), Err)?;
                if call.seconds() >= renewed_at + patience.as_secs_f64().min(30.0) / 30.0 {
                    (waited, renewed_at) = (Duration::ZERO, call.seconds());
                }
                caller.place.release(Memory::Upload);
                let began = Instant::now();
                let reading = timeout(patience.saturating_sub(waited), backlog.fill(line));
                tokio::select! {
                    biased;
                    () = &mut expired => is_cut = backlog.cut(),
                    read = reading => {
                        read.ok().filter(|()| waited < patience).ok_or(Error::TooSlow("sent next to no audio", patience))?;
                    }
                }
                waited += began.elapsed();
                caller.place.hold(Memory::Upload, backlog.bytes())?;
                may_read_on = backlog.has_room() && !L::IS_LOCKSTEP;
                for (earlier, message) in backlog.drain().enumerate() {
                    match message {
                        Ok(Message::Audio(audio)) => call.push(audio),
                        Ok(Message::End) => call.end(),
                        Err(error) if earlier == 0 => return Err(error),
                        // The audio before it still gets its events.
                        Ok(Message::Config(_)) => {
                            failure = Some(out_of_order("this one has a second config"))
                        }
                        Err(error) => failure = Some(error),
                    }
                }
            }
            let end_of_audio = async {
                match may_read_on {
                    true => backlog.read_to_end(line).await,
                    false => std::future::pending().await,
                }
            };
            let events;
            (events, step) = call.advance(end_of_audio).await?;
            for event in events {
                let sending = line.send(event, std::mem::take(&mut call.warnings));
                timeout(to_read, sending).await.map_err(unread)??;
                if line.is_satisfied() {
                    return Ok(());
                }
            }
            if step != Step::Working {
                timeout(to_read, line.caught_up(call.seconds())).await.map_err(unread)??;
                if line.is_satisfied() {
                    return Ok(());
                }
            }
        }
        if is_cut { Err(Error::ShuttingDown) } else { Ok(()) }
    }
}
