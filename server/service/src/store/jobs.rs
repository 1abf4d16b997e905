//! Jobs as their users see them. A job is open until it has a time of finishing.

use sqlx::Row;
use sqlx::any::AnyRow;

use super::owner::VISIBLE;
use super::{Owner, Store, Transaction, placeholders, query};
use crate::error::Error;
use crate::jobs::{Input, Job, Kind, Settings, State, Summary};
use crate::time::Time;

/// A finished job is kept this many milliseconds: 30 days.
const KEPT: i64 = 30 * 86_400_000;

pub(crate) struct NewJob {
    pub(crate) owner: Owner,
    pub(crate) kind: Kind,
    /// The one that a speaker's job adapts, or that a language's makes.
    pub(crate) model: String,
    pub(crate) speaker: String,
    pub(crate) settings: Settings,
    /// Empty for none.
    pub(crate) key: String,
    pub(crate) digest: String,
    pub(crate) inputs: Vec<Input>,
}

#[derive(Default)]
pub(crate) struct JobFilter {
    pub(crate) speaker: Option<String>,
    pub(crate) state: Option<State>,
}

pub(super) fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}

pub(super) fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, Error> {
    serde_json::from_str(text).map_err(|_| Error::UnfitStore("a job in it is damaged".into()))
}

fn job_of(row: &AnyRow) -> Result<Job, Error> {
    let time = |column| row.try_get(column).map(|time| (time > 0).then_some(Time(time)));
    let text =
        |column| row.try_get(column).map(|text: String| Some(text).filter(|text| !text.is_empty()));
    Ok(Job {
        id: row.try_get("id")?,
        kind: row.try_get("kind")?,
        state: State::parse(&row.try_get::<String, _>("state")?)?,
        speaker: row.try_get("speaker")?,
        model: row.try_get("model")?,
        progress: row.try_get::<i64, _>("per_mille")? as f64 / 1000.0,
        tries: row.try_get("tries")?,
        created_at: Time(row.try_get("created")?),
        started_at: time("started")?,
        finished_at: time("finished")?,
        reason: text("reason")?,
        summary: text("summary")?.as_deref().map(from_json).transpose()?,
        turn: row.try_get("turn")?,
    })
}

const COLUMNS: &str = "id, turn, kind, state, speaker, model, per_mille, tries, created, started, finished, reason, summary, digest";
const OPEN_COUNT: &str = "SELECT COUNT(*) FROM jobs WHERE finished = 0";

fn select(tests: &str) -> String {
    format!("SELECT {COLUMNS} FROM jobs WHERE {VISIBLE} AND {tests}")
}

fn by_key() -> String {
    select("idempotency_key = $3 AND idempotency_key <> '' ORDER BY turn DESC")
}

fn retried(rows: &[AnyRow], job: &NewJob) -> Result<Option<Job>, Error> {
    match rows.first() {
        Some(row) if row.try_get::<String, _>("digest")? != job.digest => Err(Error::KeyReused),
        row => row.map(job_of).transpose(),
    }
}

impl Transaction<'_> {
    pub(super) async fn add_input(
        &mut self,
        job: &str,
        place: i64,
        Input { role, content }: &Input,
    ) -> Result<(), Error> {
        let insert =
            query("INSERT INTO inputs (job, place, role, content) VALUES ($1, $2, $3, $4)");
        self.execute(insert.bind(job).bind(place).bind(to_json(role)).bind(&content[..]))
            .await
            .map(drop)
    }

    /// Ends a job if it is open, and deletes its uploads. False if it was not.
    pub(super) async fn close_job(
        &mut self,
        id: &str,
        state: State,
        reason: &str,
        summary: Option<&Summary>,
    ) -> Result<bool, Error> {
        let update = format!(
            "UPDATE jobs SET state = $2, reason = $3, summary = $4, finished = {}, \
             per_mille = CASE WHEN $2 = 'succeeded' THEN 1000 ELSE per_mille END WHERE id = $1 AND finished = 0",
            self.store.now()
        );
        let update = query(&update).bind(id).bind(state.name()).bind(reason.replace('\0', ""));
        let was_open = self.execute(update.bind(summary.map(to_json).unwrap_or_default())).await?;
        self.execute(query("DELETE FROM inputs WHERE job = $1").bind(id)).await.map(|_| was_open)
    }
}

impl Store {
    /// The job that this is a retry of. Fails if its key was used for another, or there is no room for it.
    pub(crate) async fn look_ahead(
        &self,
        job: &NewJob,
        most_open: usize,
    ) -> Result<Option<Job>, Error> {
        let open: Option<i64> =
            self.fetch(query(OPEN_COUNT)).await?.first().map(|row| row.try_get(0)).transpose()?;
        // After the count, or a twin that is stored between the two would only be seen to fill the queue.
        let earlier = retried(&self.fetch(job.owner.query(&by_key()).bind(&job.key)).await?, job)?;
        if earlier.is_none() && open.unwrap_or(0) as usize >= most_open {
            Err(Error::QueueFull(most_open))
        } else {
            Ok(earlier)
        }
    }

    /// When this returns, the job and its inputs are on disk.
    pub(crate) async fn add_job(&self, job: &NewJob, most_open: usize) -> Result<Job, Error> {
        let (mut transaction, id) =
            (self.begin().await?, format!("{:032x}", rand::random::<u128>()));
        // The bulk goes first, so that others need not wait for it.
        for (place, input) in (0i64..).zip(&job.inputs) {
            transaction.add_input(&id, place, input).await?;
        }
        let turn = transaction.take_turn().await?;
        if let Some(earlier) =
            retried(&transaction.fetch(job.owner.query(&by_key()).bind(&job.key)).await?, job)?
        {
            return Ok(earlier);
        } else if transaction.number(query(OPEN_COUNT)).await? as usize >= most_open {
            return Err(Error::QueueFull(most_open));
        }
        let now = self.now();
        transaction
            .execute(
                query(&format!("DELETE FROM jobs WHERE finished BETWEEN 1 AND {now} - $1"))
                    .bind(KEPT),
            )
            .await?;
        let insert = format!(
            "INSERT INTO jobs (id, turn, model, speaker, settings, idempotency_key, digest, owner, inherits, kind, state, created) \
             VALUES ({}, 'queued', {now}) RETURNING {COLUMNS}",
            placeholders(1, 10)
        );
        let insert = query(&insert).bind(&id).bind(turn).bind(&job.model).bind(&job.speaker);
        let insert = insert.bind(to_json(&job.settings)).bind(&job.key).bind(&job.digest);
        let rows = transaction
            .fetch(
                insert
                    .bind(&job.owner.name)
                    .bind(i64::from(job.owner.inherits))
                    .bind(job.kind.name()),
            )
            .await?;
        transaction.commit().await?;
        job_of(rows.first().ok_or(Error::Internal)?)
    }

    pub(crate) async fn job(&self, owner: &Owner, id: &str) -> Result<Option<Job>, Error> {
        self.fetch(owner.query(&select("id = $3")).bind(id)).await?.first().map(job_of).transpose()
    }

    /// The newest so many from before this turn.
    pub(crate) async fn jobs(
        &self,
        owner: &Owner,
        filter: &JobFilter,
        before: i64,
        count: usize,
    ) -> Result<Vec<Job>, Error> {
        let test = |is_set: bool| if is_set { "=" } else { ">=" };
        let select = select(&format!(
            "speaker {} $3 AND state {} $4 AND turn < $5 ORDER BY turn DESC LIMIT $6",
            test(filter.speaker.is_some()),
            test(filter.state.is_some())
        ));
        let select = owner
            .query(&select)
            .bind(filter.speaker.as_deref().unwrap_or_default())
            .bind(filter.state.map_or("", State::name));
        self.fetch(select.bind(before).bind(count as i64)).await?.iter().map(job_of).collect()
    }

    /// How many are queued and how many running, whoever's they are.
    pub(crate) async fn open_jobs(&self) -> Result<[(State, i64); 2], Error> {
        let mut counts = [(State::Queued, 0), (State::Running, 0)];
        for row in self
            .fetch(query("SELECT state, COUNT(*) FROM jobs WHERE finished = 0 GROUP BY state"))
            .await?
        {
            counts[usize::from(row.try_get::<String, _>(0)? == State::Running.name())].1 =
                row.try_get(1)?;
        }
        Ok(counts)
    }

    /// Ends a job if it is open. With `is_deleted`, its record goes too.
    pub(crate) async fn cancel_job(&self, id: &str, is_deleted: bool) -> Result<(), Error> {
        let mut transaction = self.begin().await?;
        transaction.take_turn().await?;
        transaction.close_job(id, State::Cancelled, "", None).await?;
        if is_deleted {
            transaction.execute(query("DELETE FROM jobs WHERE id = $1").bind(id)).await?;
        }
        transaction.commit().await?;
        self.erase_log().await;
        Ok(())
    }
}
