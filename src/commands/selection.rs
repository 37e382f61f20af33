//! Which bundles an operation is about.

use jiff::Timestamp;

use crate::bundle::{BundleId, Source, Span};

/// Which bundles and watched trails an operation is about. The default is all of them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// Only this source's.
    pub source: Option<Source>,
    /// Only these, each by its id or an unambiguous prefix of it.
    pub ids: Vec<String>,
    /// Only those with a record at or after this time.
    pub since: Option<Timestamp>,
    /// Only those with a record at or before this time.
    pub until: Option<Timestamp>,
}

impl Selection {
    /// Everything from one source.
    #[must_use]
    pub fn of_source(source: Source) -> Self {
        Self { source: Some(source), ..Self::default() }
    }

    /// One bundle, by its id or an unambiguous prefix of it.
    pub fn of_id(id: impl Into<String>) -> Self {
        Self { ids: vec![id.into()], ..Self::default() }
    }

    pub(super) fn period(&self) -> Span {
        Span::new(self.since, self.until)
    }

    pub(super) fn has_period(&self) -> bool {
        self.period() != Span::default()
    }

    /// Whether it has no ids, or one that `id` begins with.
    pub(super) fn names(&self, id: &str) -> bool {
        self.ids.is_empty() || self.ids.iter().any(|start| id.starts_with(BundleId::start_in(start)))
    }

    pub(super) fn covers(&self, records: Span) -> bool {
        self.period().overlaps(records)
    }
}
