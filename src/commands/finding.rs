//! What can be noticed in a store: every finding's code and severity.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use serde::Serialize;

use crate::assess::Fault;
use crate::bundle::{BundleId, Source};
use crate::retention::Lock;
use crate::trail::Code;
use crate::{Error, ErrorKind, Role};

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Ordinary life, explained.
    Info,
    /// Nothing sealed is harmed, but someone should look.
    Warning,
    /// The evidence or its protection is not what it should be.
    Error,
}

/// Declares [`FindingKind`] from its table, so that no kind can lack a code or a severity.
macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident => ($code:literal, $severity:ident),)*) => {
        /// What a [`Finding`] is about. A code that has two severities has two kinds. `docs/findings.md` explains each.
        #[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
        #[non_exhaustive]
        pub enum FindingKind {
            $(#[doc = concat!("`", $code, "`, of severity ", stringify!($severity), ".")] $(#[$doc])* $kind,)*
            /// A warning with the trail's own code: a fault that was recorded when the trail was sealed.
            Recorded(Code),
        }

        impl FindingKind {
            /// Whether any finding has this code.
            pub(super) fn is_code(text: &str) -> bool {
                [$($code),*].contains(&text) || is_code_of_a_trail(text)
            }

            fn code_and_severity(self) -> (String, Severity) {
                match self {
                    $(Self::$kind => ($code.into(), Severity::$severity),)*
                    Self::Recorded(code) => (code.to_string(), Severity::Warning),
                }
            }
        }
    };
}

pub(super) fn is_code_of_a_trail(text: &str) -> bool {
    serde_json::from_value::<Code>(text.into()).is_ok_and(|code| code.to_string() == text)
}

// Programs match on the code and the severity, so neither may change.
kinds! {
    AfterRetirement => ("after-retirement", Error),
    Altered => ("altered", Error),
    BundleGone => ("bundle-gone", Error),
    ChainAltered => ("chain-altered", Error),
    ChainGap => ("chain-gap", Error),
    HoldLifted => ("hold-lifted", Error),
    KeyUnusable => ("key-unusable", Error),
    LinesLost => ("lines-lost", Error),
    LockMissing => ("lock-missing", Error),
    LockWeak => ("lock-weak", Error),
    LongInterval => ("long-interval", Error),
    ManifestDisputed => ("manifest-disputed", Error),
    ManifestInvalid => ("manifest-invalid", Error),
    ManifestMismatch => ("manifest-mismatch", Error),
    MatterUnmet => ("matter-unmet", Error),
    Missing => ("missing", Error),
    NoObjectLock => ("no-object-lock", Error),
    Signature => ("signature", Error),
    Stale => ("stale", Error),
    Unreadable => ("unreadable", Error),
    /// The reader's own certificates refuse a stamp.
    Timestamp => ("timestamp", Error),

    Clock => ("clock", Warning),
    /// A manifest, a note or a signature is cold, so that what was promised is unknown.
    ColdPromise => ("cold-storage", Warning),
    DeleteMarker => ("delete-marker", Warning),
    EventHold => ("event-hold", Warning),
    ForeignManifest => ("foreign-manifest", Warning),
    ForeignVersion => ("foreign-version", Warning),
    HeldBundleGone => ("bundle-gone", Warning),
    HoldUnfinished => ("hold-unfinished", Warning),
    HoldsDiffer => ("holds-differ", Warning),
    LiveTrailChanged => ("live-trail-changed", Warning),
    LockLapsing => ("lock-lapsing", Warning),
    MatterInvalid => ("matter-invalid", Warning),
    NeverArchived => ("never-archived", Warning),
    OtherCopy => ("other-copy", Warning),
    Overdue => ("overdue", Warning),
    ReleaseUnfinished => ("release-unfinished", Warning),
    ReplicationFailed => ("replication-failed", Warning),
    SetAside => ("set-aside", Warning),
    SignatureUnchecked => ("signature", Warning),
    Unfinished => ("unfinished", Warning),
    UnlistedSource => ("unlisted-source", Warning),
    /// `restore` or `recover` did not need it.
    UnreadableUnneeded => ("unreadable", Warning),

    ColdStorage => ("cold-storage", Info),
    Copied => ("copied", Info),
    Expired => ("expired", Info),
    Expiring => ("expiring", Info),
    ExpiryMarker => ("expiry-marker", Info),
    ForeignHold => ("foreign-hold", Info),
    KeyEndUnproved => ("key-end-unproved", Info),
    LocalStore => ("local-store", Info),
    Offline => ("offline", Info),
    ReleasedFromMatter => ("released-from-matter", Info),
    Repaired => ("repaired", Info),
    UnfinishedButArchived => ("unfinished", Info),
    UnusedAcceptance => ("unused-acceptance", Info),
}

/// One thing that was noticed in the store.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Its kind, to match on.
    #[serde(skip)]
    pub kind: FindingKind,
    /// Its kind as text, such as `missing` or `lock-weak`; for one that the manifest records, the trail's own code.
    pub code: String,
    /// How much it matters.
    pub severity: Severity,
    /// What was seen.
    pub message: String,
    /// Its source, if it concerns one as a whole rather than a bundle or the store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
    /// The reason for which the fleet file accepts it. Its severity is then [`Severity::Info`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accepted: Option<String>,
    /// If it is about lost bundles that are only counted: the ids that they lie among, and how many they are.
    #[serde(skip)]
    pub(super) counted: Option<(RangeInclusive<BundleId>, u64)>,
}

impl Finding {
    pub(super) fn new(kind: FindingKind, message: impl Into<String>) -> Self {
        let (code, severity) = kind.code_and_severity();
        Self { kind, code, severity, message: message.into(), source: None, accepted: None, counted: None }
    }

    pub(super) fn of_source(self, source: &Source) -> Self {
        Self { source: Some(source.clone()), ..self }
    }

    pub(super) fn accept_for(&mut self, reason: Option<String>) {
        if reason.is_some() {
            (self.severity, self.accepted) = (Severity::Info, reason);
        }
    }

    /// A record of a repair is copied like all else, and does not name its store.
    pub(super) fn repaired(what: &str, at: Timestamp, before: &str) -> Self {
        Self::new(
            FindingKind::Repaired,
            format!("{what} was repaired at {at:.0}, here or in another copy; until then {before}"),
        )
    }

    pub(super) fn of_fault(fault: &Fault) -> Self {
        let kind = match fault {
            Fault::Missing { .. } => FindingKind::Missing,
            Fault::Altered { .. } | Fault::NoteAltered { .. } => FindingKind::Altered,
            Fault::ManifestGone => FindingKind::BundleGone,
            Fault::ManifestInvalid { .. } => FindingKind::ManifestInvalid,
            Fault::ManifestDisputed { .. } => FindingKind::ManifestDisputed,
        };
        Self::new(kind, fault.to_string())
    }

    /// An object that is not there: expired if its time is over, else missing.
    pub(super) fn absent(role: Role, promised: Lock, now: Timestamp) -> Self {
        if promised.binds_at(now) {
            return Self::of_fault(&Fault::Missing { role, promised });
        }
        let message =
            format!("the {role} object expired after {}; checks that need it were skipped", promised.retain_until);
        Self::new(FindingKind::Expired, message)
    }

    /// An object that is in cold storage, whose key cannot be used, or that the store refuses.
    pub(super) fn unreadable(error: &Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::ColdStorage => FindingKind::ColdPromise,
            ErrorKind::KeyUnusable => FindingKind::KeyUnusable,
            _ => FindingKind::Unreadable,
        };
        Self::new(kind, format!("{error}. {}", error.hint()))
    }

    /// `what` is stored here, and the store says that its replica lacks it or its last change.
    pub(super) fn not_replicated(what: &str) -> Self {
        let message = format!(
            "the store has failed to replicate {what}; run `praxis-worm verify` on the replica, or keep a mirror with `praxis-worm copy` instead"
        );
        Self::new(FindingKind::ReplicationFailed, message)
    }

    pub(super) fn is(&self, kind: FindingKind) -> bool {
        self.kind == kind
    }

    pub(super) fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub(super) fn fails(&self, strict: bool) -> bool {
        let is_ordinary = self.severity == Severity::Info || self.is(FindingKind::Recorded(Code::UncoveredTail));
        self.is_error() || (strict && !is_ordinary)
    }
}
