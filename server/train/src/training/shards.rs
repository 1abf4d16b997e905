//! A pass that several processes share. Each gathers the statistics of its own shard into a common folder, and sums
//! everyone's. All then make the same update, so no model has to be passed around.
//!
//! A part is the same whoever gathers it, and appears whole or not at all. So a process that is late, lost or
//! restarted costs only time: another gathers its part.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use otolith_acoustic::TransitionId;
use otolith_decoder::Method;
use otolith_recognizer::authoring::Parameters;

use super::gather::{Alignments, Data, Path, Sums};
use super::{TrainError, hash};

const POLL: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct Shard {
    /// From 0. The first writes the model.
    pub number: usize,
    pub count: usize,
    /// It must be there, and be the same for all.
    pub folder: PathBuf,
    /// How long another's part is waited for, once the process's own is done.
    pub patience: Duration,
}

/// The passes of one stage.
pub(super) struct Exchange<'a> {
    shard: &'a Shard,
    /// It stands for the inputs, the stages and the passes so far.
    key: AtomicU64,
    /// Who was last found missing. They are not waited for until they deliver again.
    absent: &'a [AtomicBool],
}

impl Sums {
    fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        self.pdfs
            .iter_mut()
            .flat_map(|it| it.sums_mut())
            .chain(&mut self.transitions)
            .chain([&mut self.log_likelihood])
    }

    /// The sums and the frames, and for each item its fit and any new path. Only one run of one release reads it.
    fn into_bytes(mut self, new_paths: &[Path]) -> Vec<u8> {
        let mut bytes = Vec::from_iter(self.values_mut().flat_map(|value| value.to_le_bytes()));
        bytes.extend((self.frames as u64).to_le_bytes());
        for (place, fit) in self.fits.iter().enumerate() {
            let path = new_paths.get(place).map_or(&[][..], |path| path);
            bytes.extend(fit.unwrap_or(f64::NAN).to_le_bytes());
            bytes.extend((path.len() as u32).to_le_bytes());
            bytes.extend(path.iter().flat_map(|id| id.0.to_le_bytes()));
        }
        bytes
    }

    /// The part has the items at these places. None if it is damaged.
    fn add_bytes(
        &mut self,
        mut bytes: &[u8],
        places: &[usize],
        mut paths: Option<&mut [Path]>,
    ) -> Option<()> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        for value in self.values_mut() {
            *value += f64::from_le_bytes(take(&mut bytes)?);
        }
        self.frames += u64::from_le_bytes(take(&mut bytes)?) as usize;
        for &place in places {
            self.fits[place] =
                Some(f64::from_le_bytes(take(&mut bytes)?)).filter(|fit| !fit.is_nan());
            let length = u32::from_le_bytes(take(&mut bytes)?);
            let step = |_| {
                Some(u32::from_le_bytes(take(&mut bytes)?))
                    .filter(|&id| (1..=self.transitions.len() as u32).contains(&id))
            };
            let path =
                (0..length).map(step).map(|id| id.map(TransitionId)).collect::<Option<_>>()?;
            if let Some(paths) = &mut paths {
                paths[place] = path;
            }
        }
        bytes.is_empty().then_some(())
    }
}

impl<'a> Exchange<'a> {
    pub(super) fn new(shard: &'a Shard, key: u64, absent: &'a [AtomicBool]) -> Self {
        Self { shard, key: key.into(), absent }
    }

    /// Adds every shard's statistics to `sums`, in the order of the shards.
    pub(super) fn gather(
        &self,
        data: Data,
        model: &Parameters,
        alignments: Alignments,
        paths: &mut [Path],
        sums: &mut Sums,
    ) -> Result<(), TrainError> {
        let Shard { number: own, count, folder, patience } = self.shard;
        // With the model in it, processes that have drifted apart never mix their parts.
        let means =
            model.mixtures.iter().flat_map(|it| &it.means_times_precisions).map(|it| it.to_bits());
        let key = hash((self.key.load(Ordering::Relaxed), count, Vec::from_iter(means)));
        self.key.store(key, Ordering::Relaxed);
        let file = |number: usize| folder.join(format!("{key:016x}-{number}"));
        let places = |number: usize| Vec::from_iter((number..data.items.len()).step_by(*count));
        let finds_paths = alignments == Alignments::Find(Method::Viterbi);
        let deliver = |number: usize| {
            let (items, mut own_paths): (Vec<_>, Vec<_>) = places(number)
                .into_iter()
                .map(|place| (data.items[place], paths[place].clone()))
                .unzip();
            let mut part = Sums::new(model, items.len());
            Data { items: &items, progress: &(), ..data }.add_to(
                &mut part,
                model,
                alignments,
                &mut own_paths,
            )?;
            let bytes = part.into_bytes(if finds_paths { &own_paths } else { &[] });
            Ok::<_, TrainError>(crate::replace_file(&file(number), &bytes)?)
        };

        if !file(*own).exists() {
            deliver(*own)?;
        }
        let began = Instant::now();
        // Each starts with its neighbour, so that two do not take up the same missing part.
        for number in (1..*count).map(|step| (own + step) % count) {
            let is_awaited = !self.absent[number].load(Ordering::Relaxed);
            while is_awaited
                && !file(number).exists()
                && folder.exists()
                && began.elapsed() < *patience
            {
                std::thread::sleep(POLL);
            }
            let is_missing = !file(number).exists();
            self.absent[number].store(is_missing, Ordering::Relaxed);
            if is_missing && is_awaited && folder.exists() {
                data.progress.warn(&format!(
                    "shard {number} is late or has other inputs, so its part is gathered here"
                ));
            }
            if is_missing {
                deliver(number)?;
            }
        }
        for number in 0..*count {
            let damaged = || {
                std::io::Error::new(
                    ErrorKind::InvalidData,
                    format!("{} is damaged: delete it", file(number).display()),
                )
            };
            sums.add_bytes(
                &std::fs::read(file(number))?,
                &places(number),
                finds_paths.then_some(paths),
            )
            .ok_or_else(damaged)?;
        }
        data.progress.advance(data.store.frames(data.items) as u64);
        Ok(())
    }
}
