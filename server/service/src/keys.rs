//! API keys: the file that holds their hashes, and the check of one that is shown.

use std::num::NonZeroU32;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::error::{Error, excerpt};
use crate::reload::Watched;
use crate::store::Owner;

const VERSION: u32 = 1;
const LONGEST_NAME: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", try_from = "String")]
pub enum Scope {
    Recognize,
    Adapt,
    Admin,
}

impl Scope {
    pub fn name(self) -> &'static str {
        ["recognize", "adapt", "admin"][self as usize]
    }
}

impl TryFrom<String> for Scope {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        match &*name.trim().to_lowercase() {
            "recognize" | "recognise" => Ok(Self::Recognize),
            "adapt" => Ok(Self::Adapt),
            "admin" => Ok(Self::Admin),
            _ => Err("the scopes are recognize, adapt and admin"),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyEntry {
    pub name: String,
    /// Keys of one owner see the same speakers, jobs and grammars. By default it is the name.
    pub owner: Option<String>,
    pub scopes: Vec<Scope>,
    /// Requests and new streams a second, on each replica.
    pub rate: f64,
    /// Whether it is blind to what was stored before there were keys.
    #[serde(default)]
    pub isolated: bool,
    pub sha256: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyFile {
    version: u32,
    #[serde(default, rename = "key", skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<KeyEntry>,
}

/// A key is 256 random bits, so a quick hash cannot be searched.
fn hash(secret: &[u8]) -> String {
    format!("{:x}", Sha256::digest(secret))
}

impl KeyEntry {
    /// Gives it a new secret, and returns that.
    pub fn renew(&mut self) -> String {
        let secret = format!("oto_{:032x}{:032x}", rand::random::<u128>(), rand::random::<u128>());
        self.sha256 = hash(secret.as_bytes());
        secret
    }

    fn check(&self) -> Result<(), String> {
        let is_name = |name: &String| {
            (1..=LONGEST_NAME).contains(&name.len())
                && name.chars().all(|sign| sign.is_ascii_alphanumeric() || "-_.@".contains(sign))
        };
        if !is_name(&self.name) || !self.owner.iter().all(is_name) {
            Err(format!("a name or owner is 1 to {LONGEST_NAME} ASCII letters, digits and -_.@"))
        } else if self.sha256.len() != 64 || !self.sha256.chars().all(|it| it.is_ascii_hexdigit()) {
            Err("sha256 must be the key's hash, in 64 hexadecimal digits".into())
        } else if !(0.001..=1e6).contains(&self.rate) {
            Err("rate must be from 0.001 to 1000000".into())
        } else {
            Ok(())
        }
    }
}

impl Default for KeyFile {
    fn default() -> Self {
        Self { version: VERSION, keys: Vec::new() }
    }
}

impl KeyFile {
    /// An error quotes no line, in case a secret was pasted there.
    pub fn parse(text: &str) -> Result<Self, String> {
        let explain = |error: toml::de::Error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
            format!("line {}: {}", before.split(|&byte| byte == b'\n').count(), error.message())
        };
        let version = text.parse::<toml::Table>().map_err(explain)?.remove("version");
        if let Some(version) =
            version.and_then(|it| it.as_integer()).filter(|&it| it != i64::from(VERSION))
        {
            return Err(format!(
                "its version is {version}, and this Otolith reads version {VERSION}"
            ));
        }
        let mut file: Self = toml::from_str(text).map_err(explain)?;
        file.keys.iter_mut().for_each(|key| key.sha256.make_ascii_lowercase());
        file.check().map(|()| file)
    }

    fn check(&self) -> Result<(), String> {
        for (place, key) in self.keys.iter().enumerate() {
            key.check().map_err(|cause| format!("the key {:?}: {cause}", excerpt(&key.name)))?;
            if self.keys[..place].iter().any(|it| it.name == key.name || it.sha256 == key.sha256) {
                return Err(format!("the key {} is there already", key.name));
            }
        }
        Ok(())
    }

    pub fn to_text(&self) -> Result<String, String> {
        self.check().map(|()| toml::to_string(self).expect("it is plain data"))
    }
}

pub(crate) struct Key {
    pub(crate) entry: KeyEntry,
    limiter: Arc<DefaultDirectRateLimiter>,
}

pub(crate) struct Keys(Vec<Key>);

impl Keys {
    pub(crate) fn watch(file: &Path) -> std::io::Result<Watched<Self>> {
        Watched::open(&[file.to_owned()], |texts, earlier| {
            let key = |entry: KeyEntry| {
                let mut earlier = earlier.iter().flat_map(|keys: &&Self| &keys.0);
                let same =
                    earlier.find(|it| it.entry.name == entry.name && it.entry.rate == entry.rate);
                // A second's worth may come at once.
                let burst = NonZeroU32::new(entry.rate as u32).unwrap_or(NonZeroU32::MIN);
                let quota = Quota::with_period(Duration::from_secs_f64(entry.rate.recip()));
                let quota = quota.expect("the rate was checked").allow_burst(burst);
                let limiter = same.map_or_else(
                    || DefaultDirectRateLimiter::direct(quota).into(),
                    |it| it.limiter.clone(),
                );
                Key { entry, limiter }
            };
            Ok(Self(KeyFile::parse(&texts[0])?.keys.into_iter().map(key).collect()))
        })
    }

    /// Every hash is compared whole, so the time tells nothing of any.
    pub(crate) fn find(&self, secret: &[u8]) -> Option<&Key> {
        let shown = hash(secret);
        let is_it = |key: &Key| bool::from(key.entry.sha256.as_bytes().ct_eq(shown.as_bytes()));
        self.0.iter().fold(None, |found, key| if is_it(key) { Some(key) } else { found })
    }
}

impl Key {
    /// Counts a request against its rate.
    pub(crate) fn allow(&self, scope: Option<Scope>) -> Result<Owner, Error> {
        let KeyEntry { name, owner, scopes, rate, isolated, .. } = &self.entry;
        if let Some(scope) = scope.filter(|scope| !scopes.contains(scope)) {
            return Err(Error::Forbidden(scope.name()));
        }
        self.limiter.check().map_err(|refusal| Error::RateLimited {
            rate: *rate,
            wait: refusal.wait_time_from(self.limiter.clock().now()),
        })?;
        Ok(Owner { name: owner.as_ref().unwrap_or(name).clone(), inherits: !isolated })
    }
}
