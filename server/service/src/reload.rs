//! Keeps models, keys and certificates as their files have them. What cannot be read leaves the old one in use.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, RwLock};
use std::time::Duration;

use otolith_lexicon::read_text;

use crate::engine::Engine;
use crate::error::Error;

const POLL: Duration = Duration::from_secs(1);

/// From the files' texts, and what they gave the last time.
type Parser<T> = fn(&[String], Option<&T>) -> Result<T, String>;
type Texts = Result<Vec<String>, String>;

/// Something that is made from a few small text files.
pub(crate) struct Watched<T> {
    files: Vec<PathBuf>,
    parse: Parser<T>,
    current: RwLock<Arc<T>>,
    /// What was last read, and why it is not in use.
    seen: Mutex<(Texts, Option<String>)>,
}

fn read(files: &[PathBuf]) -> Texts {
    files.iter().map(|file| read_text(file).map_err(|error| error.to_string())).collect()
}

fn blame(files: &[PathBuf], cause: String) -> String {
    let names = Vec::from_iter(files.iter().map(|file| file.display().to_string()));
    format!("{}: {cause}", names.join(" and "))
}

impl<T> Watched<T> {
    pub(crate) fn open(files: &[PathBuf], parse: Parser<T>) -> std::io::Result<Self> {
        let texts = read(files);
        let first = texts.clone().and_then(|texts| parse(&texts, None));
        let first = first.map_err(|cause| std::io::Error::other(blame(files, cause)))?;
        Ok(Self {
            files: files.into(),
            parse,
            current: Arc::new(first).into(),
            seen: (texts, None).into(),
        })
    }

    pub(crate) fn get(&self) -> Arc<T> {
        self.current.read().expect("nothing panics under it").clone()
    }

    /// Why the files as they are now are not in use, if they are not.
    fn refresh(&self) -> Option<String> {
        let mut seen = self.seen.lock().expect("nothing panics under it");
        let texts = read(&self.files);
        if texts != seen.0 {
            let parsed = texts.clone().and_then(|texts| (self.parse)(&texts, Some(&self.get())));
            let problem = match parsed {
                Ok(new) => {
                    *self.current.write().expect("nothing panics under it") = Arc::new(new);
                    tracing::info!(file = &*self.files[0].to_string_lossy(), "read again");
                    None
                }
                Err(cause) => {
                    tracing::error!(
                        error = blame(&self.files, cause.clone()),
                        "the old one stays in use"
                    );
                    Some(cause)
                }
            };
            *seen = (texts, problem);
        }
        seen.1.clone()
    }
}

#[cfg(unix)]
fn hangups() -> std::io::Result<impl AsyncFnMut()> {
    let mut signal = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(async move || _ = signal.recv().await)
}

#[cfg(not(unix))]
fn hangups() -> std::io::Result<impl AsyncFnMut()> {
    Ok(async || std::future::pending().await)
}

impl Engine {
    /// Returns what is not in use as it is on disk.
    fn refresh_secrets(&self) -> Vec<String> {
        let keys =
            self.keys.as_ref().and_then(Watched::refresh).map(|it| format!("the keys: {it}"));
        let tls = self.tls.as_ref().and_then(Watched::refresh).map(|it| format!("TLS: {it}"));
        let problems = Vec::from_iter(keys.into_iter().chain(tls));
        self.metrics.unusable.with_label_values(&["secrets"]).set(problems.len() as i64);
        problems
    }

    /// Likewise. With `is_forced`, every model is read at once, changed or not.
    async fn refresh_models(self: &Arc<Self>, is_forced: bool) -> Result<Vec<String>, Error> {
        let engine = self.clone();
        let refresh = move || {
            let (problems, has_changed) = engine.registry.refresh(is_forced);
            if has_changed {
                engine.drop_stale_graphs();
            }
            engine.metrics.unusable.with_label_values(&["models"]).set(problems.len() as i64);
            Ok(problems)
        };
        self.loader.run(refresh).await
    }

    pub(crate) async fn reload(self: &Arc<Self>) -> Result<(), Error> {
        let problems = [self.refresh_secrets(), self.refresh_models(true).await?].concat();
        if problems.is_empty() { Ok(()) } else { Err(Error::NotReloaded(problems.join("; "))) }
    }

    /// SIGHUP is caught from this call on. The future never ends.
    pub(crate) fn keep_current(self: &Arc<Self>) -> std::io::Result<impl Future<Output = ()>> {
        let mut hangup = hangups()?;
        let models = async move {
            loop {
                let is_forced = tokio::time::timeout(POLL, hangup()).await.is_ok();
                drop(self.refresh_models(is_forced).await);
            }
        };
        // Apart, so that a revoked key does not wait for a large model.
        let secrets = async move {
            while self.keys.is_some() || self.tls.is_some() {
                tokio::time::sleep(POLL).await;
                let engine = self.clone();
                drop(tokio::task::spawn_blocking(move || engine.refresh_secrets()).await);
            }
        };
        Ok(async { _ = tokio::join!(models, secrets) })
    }
}
