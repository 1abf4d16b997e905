//! The keys that say how audio is altered.

use serde::Deserialize;

use super::within;

/// The least and the most.
pub(in crate::training) type Span = [f32; 2];

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::training) struct Augment {
    pub(in crate::training) copies: u32,
    pub(in crate::training) strings: f32,
    pub(in crate::training) speed: Span,
    pub(in crate::training) warp: Span,
    pub(in crate::training) gain_db: Span,
    pub(in crate::training) drift_db: f32,
    /// This and the other single numbers are the chance that a copy gets the effect.
    pub(in crate::training) noise: f32,
    pub(in crate::training) hiss: f32,
    pub(in crate::training) noise_snr_db: Span,
    pub(in crate::training) colour: f32,
    pub(in crate::training) reverb: f32,
    pub(in crate::training) reverb_seconds: Span,
    pub(in crate::training) telephone: f32,
    pub(in crate::training) gate: f32,
    pub(in crate::training) mu_law: f32,
}

impl Default for Augment {
    fn default() -> Self {
        Self::NONE
    }
}

impl Augment {
    /// Leaves audio as it is.
    pub(in crate::training) const NONE: Self = Self {
        copies: 0,
        strings: 0.0,
        speed: [1.0; 2],
        warp: [1.0; 2],
        hiss: 0.0,
        colour: 0.0,
        gain_db: [0.0; 2],
        drift_db: 0.0,
        noise: 0.0,
        noise_snr_db: [5.0, 25.0],
        reverb: 0.0,
        reverb_seconds: [0.1, 0.6],
        telephone: 0.0,
        gate: 0.0,
        mu_law: 0.0,
    };

    pub(super) fn check(&self) -> Result<(), String> {
        within("drift_db", &[self.drift_db], 0.0, 60.0)?;
        within("strings", &[self.strings], 0.0, 100.0)?;
        within("warp", &self.warp, 0.7, 1.4)?;
        within("copies", &[self.copies], 0.0, 100.0)?;
        within("speed", &self.speed, 0.5, 2.0)?;
        within("gain_db", &self.gain_db, -60.0, 60.0)?;
        within("noise_snr_db", &self.noise_snr_db, -20.0, 100.0)?;
        within("reverb_seconds", &self.reverb_seconds, 0.01, 3.0)?;
        let chances = [
            ("noise", self.noise),
            ("reverb", self.reverb),
            ("telephone", self.telephone),
            ("gate", self.gate),
            ("mu_law", self.mu_law),
            ("hiss", self.hiss),
            ("colour", self.colour),
        ];
        chances.into_iter().try_for_each(|(name, chance)| within(name, &[chance], 0.0, 1.0))
    }
}
