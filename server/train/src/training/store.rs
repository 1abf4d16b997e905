//! The cepstra of every utterance and its altered copies, in a temporary file.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex};

use otolith_signal::features::{FrontEnd, Normalizer};

/// One version of one utterance.
pub(super) struct Item {
    pub(super) utterance: usize,
    /// 0 for the recording itself.
    pub(super) copy: u32,
    /// One number for each copy of each speaker.
    pub(super) voice: usize,
    /// Digital silence is left out.
    pub(super) frames: usize,
    pub(super) offset: u64,
    pub(super) normalizer: usize,
}

pub(super) struct Store {
    pub(super) items: Vec<Item>,
    pub(super) front_end: Arc<FrontEnd>,
    pub(super) file: Mutex<File>,
    pub(super) normalizers: Vec<Normalizer>,
    /// For VTLN: the normalised frames of a few utterances, under each warp.
    pub(super) warped: Vec<Vec<Vec<f32>>>,
}

impl Store {
    #[cfg(test)]
    pub(super) fn of_frames(dimension: usize, recordings: &[Vec<f32>]) -> Self {
        let (mut file, mut options, mut items) = (
            tempfile::tempfile().unwrap(),
            otolith_signal::features::FeatureOptions::default(),
            Vec::new(),
        );
        use std::io::Write;
        options.num_ceps = dimension;
        for (utterance, values) in recordings.iter().enumerate() {
            items.push(Item {
                utterance,
                copy: 0,
                voice: 0,
                frames: values.len() / dimension,
                offset: file.stream_position().unwrap(),
                normalizer: 0,
            });
            file.write_all(
                &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>(),
            )
            .unwrap();
        }
        Self {
            items,
            front_end: Arc::new(FrontEnd::new(options).unwrap()),
            file: Mutex::new(file),
            normalizers: vec![Normalizer::identity(dimension)],
            warped: Vec::new(),
        }
    }

    /// An item's normalised frames, end to end.
    pub(super) fn cepstra(&self, item: usize) -> std::io::Result<Vec<f32>> {
        let (item, dimension) = (&self.items[item], self.front_end.dimension());
        let mut bytes = vec![0; 4 * dimension * item.frames];
        let mut file = self.file.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        file.seek(SeekFrom::Start(item.offset)).and_then(|_| file.read_exact(&mut bytes))?;
        drop(file);
        let raw: Vec<f32> = bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
        Ok(self.normalizers[item.normalizer].apply_to_all(raw))
    }

    pub(super) fn frames(&self, items: &[usize]) -> usize {
        items.iter().map(|&item| self.items[item].frames).sum()
    }

    pub(super) fn minutes(&self, items: &[usize]) -> f64 {
        self.frames(items) as f64 * self.front_end.frame_period() / 60.0
    }

    /// The first items that together last so many minutes.
    pub(super) fn first_minutes<'a>(&self, items: &'a [usize], minutes: f64) -> &'a [usize] {
        let mut left = minutes;
        let is_needed = |item: &&usize| {
            let has_room = left > 0.0;
            left -= self.minutes(&[**item]);
            has_room
        };
        &items[..items.iter().take_while(is_needed).count()]
    }
}
