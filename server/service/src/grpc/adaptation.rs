use std::sync::Arc;

use otolith_proto::v1::{self, adaptation_server};
use otolith_recognizer::authoring::LeftOut;
use tonic::{Request, Response, Status};

use super::convert::{encoding, if_given, if_set};
use super::split;
use crate::engine::Engine;
use crate::error::Error;
use crate::grammars::GrammarChoice;
use crate::jobs::{Input, Job, LanguageRequest, SpeakerRequest, State, Summary, check_text_length};
use crate::paging::PageRequest;
use crate::speakers::Speaker;
use crate::time::Time;

pub(super) struct Adaptation(pub(super) Arc<Engine>);

type Reply<T> = Result<Response<T>, Status>;

fn state(state: State) -> v1::JobState {
    match state {
        State::Queued => v1::JobState::Queued,
        State::Running => v1::JobState::Running,
        State::Succeeded => v1::JobState::Succeeded,
        State::Failed => v1::JobState::Failed,
        State::Cancelled => v1::JobState::Cancelled,
    }
}

fn summary(Summary { recordings, used, seconds, left_out, warnings }: Summary) -> v1::JobSummary {
    let reason = |reason| match reason {
        LeftOut::Mismatch => v1::LeftOutReason::Mismatch,
        LeftOut::LowConfidence => v1::LeftOutReason::LowConfidence,
        LeftOut::NoSpeech => v1::LeftOutReason::NoSpeech,
    };
    let left_out = left_out.into_iter().map(|it| v1::LeftOut {
        index: it.index,
        name: it.name,
        reason: reason(it.reason).into(),
    });
    v1::JobSummary { recordings, used, seconds, left_out: left_out.collect(), warnings }
}

fn job(job: Job) -> v1::Job {
    let time = |time: Option<Time>| time.map(|time| time.to_string()).unwrap_or_default();
    v1::Job {
        id: job.id,
        state: state(job.state).into(),
        kind: job.kind,
        speaker: job.speaker,
        model: job.model,
        progress: job.progress,
        tries: job.tries as u32,
        created_at: job.created_at.to_string(),
        started_at: time(job.started_at),
        finished_at: time(job.finished_at),
        reason: job.reason.unwrap_or_default(),
        summary: job.summary.map(summary),
    }
}

fn speaker(Speaker { name, profiles }: Speaker) -> v1::Speaker {
    let profiles = profiles.into_iter().map(|it| v1::Profile {
        model: it.model,
        fingerprint: it.fingerprint,
        recordings: it.recordings as u32,
        seconds: it.seconds,
        bytes: it.bytes as u32,
        updated_at: it.updated_at.to_string(),
    });
    v1::Speaker { name, profiles: profiles.collect() }
}

fn page(size: u32, token: String) -> PageRequest {
    PageRequest { size: if_set(size).map(|size| size as usize), token: if_given(token) }
}

#[tonic::async_trait]
impl adaptation_server::Adaptation for Adaptation {
    async fn submit_speaker_job(
        &self,
        request: Request<v1::SubmitSpeakerJobRequest>,
    ) -> Reply<v1::Job> {
        let (caller, request) = split(request)?;
        for (index, recording) in request.recordings.iter().enumerate() {
            check_text_length(index, &recording.name, recording.text.len())?;
        }
        let request = SpeakerRequest {
            speaker: request.speaker,
            model: if_given(request.model),
            key: if_given(request.idempotency_key),
            grammar: if_given(request.grammar).map(GrammarChoice::of),
            weights: request.weights,
            variances: request.variances,
            encoding: encoding(request.encoding)?,
            sample_rate: if_set(request.sample_rate),
            channels: if_set(request.channels),
            channel: if_set(request.channel),
            recordings: request
                .recordings
                .into_iter()
                .map(|it| Input::recording(&it.name, it.text, it.audio))
                .collect(),
        };
        Ok(Response::new(job(self.0.submit_speaker(&caller.owner, request).await?)))
    }

    async fn submit_language_job(
        &self,
        request: Request<v1::SubmitLanguageJobRequest>,
    ) -> Reply<v1::Job> {
        let (caller, request) = split(request)?;
        let request = LanguageRequest {
            lang: if_given(request.lang),
            model: if_given(request.model),
            replaces: request.replace,
            entropy: request.entropy,
            until: if_given(request.until),
            key: if_given(request.idempotency_key),
            archive: request.archive,
            text: request.text,
            rules: request.rules,
            answers: request.answers,
            audio: request.clips.into_iter().map(|it| (it.name, it.audio)).collect(),
        };
        Ok(Response::new(job(self.0.submit_language(&caller.owner, request).await?)))
    }

    async fn delete_model(
        &self,
        request: Request<v1::DeleteModelRequest>,
    ) -> Reply<v1::DeleteModelResponse> {
        let (caller, request) = split(request)?;
        self.0.delete_model(&caller.owner, &request.name).await?;
        Ok(Response::new(v1::DeleteModelResponse {}))
    }

    async fn get_job(&self, request: Request<v1::GetJobRequest>) -> Reply<v1::Job> {
        let (caller, v1::GetJobRequest { id, wait_seconds }) = split(request)?;
        Ok(Response::new(job(self.0.wait_for_job(&caller.owner, &id, wait_seconds).await?)))
    }

    async fn list_jobs(
        &self,
        request: Request<v1::ListJobsRequest>,
    ) -> Reply<v1::ListJobsResponse> {
        let (caller, request) = split(request)?;
        let wanted = State::ALL.into_iter().find(|&it| i32::from(state(it)) == request.state);
        if wanted.is_none() && request.state != 0 {
            return Err(Error::BadRequest(format!(
                "there is no state with the number {}",
                request.state
            ))
            .into());
        }
        let page = self
            .0
            .jobs(
                &caller.owner,
                if_given(request.speaker),
                wanted,
                &page(request.page_size, request.page_token),
            )
            .await?;
        Ok(Response::new(v1::ListJobsResponse {
            jobs: page.items.into_iter().map(job).collect(),
            next_page_token: page.next_token.unwrap_or_default(),
        }))
    }

    async fn cancel_job(&self, request: Request<v1::CancelJobRequest>) -> Reply<v1::Job> {
        let (caller, request) = split(request)?;
        Ok(Response::new(job(self.0.cancel_job(&caller.owner, &request.id).await?)))
    }

    async fn delete_job(
        &self,
        request: Request<v1::DeleteJobRequest>,
    ) -> Reply<v1::DeleteJobResponse> {
        let (caller, request) = split(request)?;
        self.0.delete_job(&caller.owner, &request.id).await?;
        Ok(Response::new(v1::DeleteJobResponse {}))
    }

    async fn get_speaker(&self, request: Request<v1::GetSpeakerRequest>) -> Reply<v1::Speaker> {
        let (caller, request) = split(request)?;
        Ok(Response::new(speaker(self.0.speakers.read(&caller.owner, &request.name).await?)))
    }

    async fn list_speakers(
        &self,
        request: Request<v1::ListSpeakersRequest>,
    ) -> Reply<v1::ListSpeakersResponse> {
        let (caller, request) = split(request)?;
        let page = self
            .0
            .speakers
            .list(&caller.owner, &page(request.page_size, request.page_token))
            .await?;
        Ok(Response::new(v1::ListSpeakersResponse {
            speakers: page.items.into_iter().map(speaker).collect(),
            next_page_token: page.next_token.unwrap_or_default(),
        }))
    }

    async fn delete_speaker(
        &self,
        request: Request<v1::DeleteSpeakerRequest>,
    ) -> Reply<v1::DeleteSpeakerResponse> {
        let (caller, request) = split(request)?;
        self.0.speakers.delete(&caller.owner, &request.name).await?;
        Ok(Response::new(v1::DeleteSpeakerResponse {}))
    }
}
