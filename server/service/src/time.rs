//! The store's times, as replies give them.

use std::time::{Duration, UNIX_EPOCH};

/// Milliseconds since 1970. It is shown in RFC 3339.
#[derive(Clone, Copy, Debug, utoipa::ToSchema)]
#[schema(value_type = String, format = DateTime, description = "A time in RFC 3339.")]
pub(crate) struct Time(pub(crate) i64);

impl std::fmt::Display for Time {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        const YEAR_9999: i64 = 253_370_764_800_000;
        humantime::format_rfc3339_millis(
            UNIX_EPOCH + Duration::from_millis(self.0.clamp(0, YEAR_9999) as u64),
        )
        .fmt(formatter)
    }
}

impl serde::Serialize for Time {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
