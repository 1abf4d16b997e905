//! Pruning by weighted difference (Seymore and Rosenfeld).

use super::{LOG10_ZERO, Ngram, NgramModel, Table};

impl NgramModel {
    /// Keeps the `count` longest n-grams that matter most: by how likely each is, times how much better it
    /// predicts than backing off. Every history still sums to one. Unigrams are never pruned.
    pub fn prune(&mut self, count: usize) {
        let order = self.order();
        if order < 2 || self.tables[order - 1].len() <= count {
            return;
        }
        let backed_off =
            |words: &[u32]| self.log10_probability(&words[1..order - 1], words[order - 1]);
        let end = self.words.iter().position(|word| word == super::END).map_or(0, |at| at as u32);
        let worth = |ngram: &Ngram| {
            // A sentence's start is as frequent as its end.
            let step = |at: usize| match self.log10_probability(&ngram.words[..at], ngram.words[at])
            {
                LOG10_ZERO => self.log10_probability(&[], end),
                step => step,
            };
            10f32.powf((0..order).map(step).sum())
                * (ngram.log10_probability - backed_off(ngram.words))
        };
        let mut ranked: Vec<(f32, Ngram)> =
            self.ngrams(order).map(|ngram| (worth(&ngram), ngram)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut kept = Table::new(order);
        ranked.into_iter().take(count).for_each(|(_, ngram)| kept.push(ngram));
        kept.sort();

        let mut rest = kept.iter().peekable();
        let backoff = |history: Ngram| {
            let (mut own, mut lower) = (1.0, 1.0);
            while let Some(ngram) = rest.next_if(|ngram| ngram.words.starts_with(history.words)) {
                own -= 10f64.powf(ngram.log10_probability.into());
                lower -= 10f64.powf(backed_off(ngram.words).into());
            }
            f64::log10(own.max(1e-9) / lower.max(1e-9)) as f32
        };
        let backoffs = self.ngrams(order - 1).map(backoff).collect();
        drop(rest);
        (self.tables[order - 2].log10_backoffs, self.tables[order - 1]) = (backoffs, kept);
    }
}

#[cfg(test)]
mod tests {
    use crate::{NgramModel, Smoothing};

    #[test]
    fn every_history_still_sums_to_one() {
        let text = ["a b c a b", "a b d", "c a b b", "d c"];
        let mut model =
            NgramModel::estimate(text.iter().map(|line| line.split(' ')), 2, Smoothing::KneserNey)
                .unwrap();
        model.prune(2);
        let spell = |words: &[u32]| {
            words.iter().map(|&word| &*model.words()[word as usize]).collect::<String>()
        };
        let kept: Vec<String> = model.ngrams(2).map(|ngram| spell(ngram.words)).collect();
        assert!(kept.len() == 2 && kept.contains(&"ab".to_owned()), "{kept:?}");
        let words = 0..model.words().len() as u32;
        for history in words.clone() {
            let total: f32 = words
                .clone()
                .map(|word| 10f32.powf(model.log10_probability(&[history], word)))
                .sum();
            assert!((total - 1.0).abs() < 1e-4);
        }
    }
}
