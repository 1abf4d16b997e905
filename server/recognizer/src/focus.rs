//! A small grammar uses few of a model's pdfs, and on a stream only those are scored on every frame.

use std::sync::Arc;

use otolith_acoustic::Scorer;
use otolith_decoder::Graph;

use crate::model::Acoustics;

/// Past this share of the scorer, little time would be saved, and the filler may as well hear every frame.
const LARGEST_SHARE: f64 = 0.4;

pub(crate) struct Focus {
    pub(crate) pdfs: Arc<[usize]>,
    /// For features that have not been adapted.
    pub(crate) scorer: Arc<dyn Scorer>,
    /// Of a blend, its Gaussians alone, which are cheaper.
    pub(crate) gaussians: Option<Arc<dyn Scorer>>,
    /// About the memory that it takes.
    pub(crate) bytes: usize,
}

impl Focus {
    pub(crate) fn on<'a>(
        graphs: impl Iterator<Item = &'a Arc<Graph>>,
        acoustics: &Acoustics,
    ) -> Option<Self> {
        let mut wanted = vec![false; acoustics.scorer.pdf_count()];
        graphs.flat_map(|graph| graph.pdfs()).for_each(|pdf| wanted[pdf.0 as usize] = true);
        let pdfs = Vec::from_iter((0..wanted.len()).filter(|&pdf| wanted[pdf]));
        let is_blend = acoustics.neural.as_ref().is_some_and(|it| it.blend > 0.0);
        let gaussians =
            |pdf| acoustics.target.gaussians_of(pdf) * acoustics.target.gaussian_bytes();
        let size = |pdf| match &acoustics.neural {
            Some(it) => it.output.pdf_bytes() + if is_blend { gaussians(pdf) } else { 0 },
            None => gaussians(pdf),
        };
        let (bytes, all): (usize, usize) =
            (pdfs.iter().copied().map(size).sum(), (0..wanted.len()).map(size).sum());
        (bytes as f64 <= LARGEST_SHARE * all as f64).then(|| Self {
            scorer: acoustics.scorer.narrowed(&pdfs),
            gaussians: is_blend.then(|| acoustics.target.scorer.narrowed(&pdfs)),
            pdfs: pdfs.into(),
            bytes: if is_blend { 2 * bytes } else { bytes },
        })
    }
}
