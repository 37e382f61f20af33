//! What can be noticed in a store: every finding's code and severity.

use jiff::Timestamp;
use serde::Serialize;

use crate::assess::Fault;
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

/// Where one code has two severities, it has two variants.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum FindingKind {
    Altered,
    BundleGone,
    ChainAltered,
    ChainGap,
    HoldLifted,
    KeyUnusable,
    LinesLost,
    LockMissing,
    LockWeak,
    ManifestDisputed,
    ManifestInvalid,
    ManifestMismatch,
    MatterUnmet,
    Missing,
    NoObjectLock,
    Signature,
    Stale,
    Unreadable,
    /// The reader's own certificates refuse a stamp.
    Timestamp,

    Clock,
    /// A manifest, a note or a signature is cold, so that what was promised is unknown.
    ColdPromise,
    DeleteMarker,
    ForeignManifest,
    ForeignVersion,
    HeldBundleGone,
    HoldUnfinished,
    HoldsDiffer,
    LiveTrailChanged,
    LockLapsing,
    MatterInvalid,
    NeverArchived,
    OtherCopy,
    Overdue,
    /// A fault of the trail, recorded when it was sealed.
    Recorded(Code),
    ReleaseUnfinished,
    ReplicationFailed,
    SetAside,
    SignatureUnchecked,
    Unfinished,
    /// `restore` or `recover` did not need it.
    UnreadableUnneeded,

    ColdStorage,
    Copied,
    Expired,
    Expiring,
    ExpiryMarker,
    ForeignHold,
    LocalStore,
    Offline,
    ReleasedFromMatter,
    Repaired,
    UnfinishedButArchived,
}

impl FindingKind {
    /// Programs match on both, so neither may change.
    fn code_and_severity(self) -> (String, Severity) {
        use Severity::{Error, Info, Warning};
        let (code, severity) = match self {
            Self::Altered => ("altered", Error),
            Self::BundleGone => ("bundle-gone", Error),
            Self::ChainAltered => ("chain-altered", Error),
            Self::ChainGap => ("chain-gap", Error),
            Self::HoldLifted => ("hold-lifted", Error),
            Self::KeyUnusable => ("key-unusable", Error),
            Self::LinesLost => ("lines-lost", Error),
            Self::LockMissing => ("lock-missing", Error),
            Self::LockWeak => ("lock-weak", Error),
            Self::ManifestDisputed => ("manifest-disputed", Error),
            Self::ManifestInvalid => ("manifest-invalid", Error),
            Self::ManifestMismatch => ("manifest-mismatch", Error),
            Self::MatterUnmet => ("matter-unmet", Error),
            Self::Missing => ("missing", Error),
            Self::NoObjectLock => ("no-object-lock", Error),
            Self::Signature => ("signature", Error),
            Self::Stale => ("stale", Error),
            Self::Unreadable => ("unreadable", Error),
            Self::Timestamp => ("timestamp", Error),

            Self::Clock => ("clock", Warning),
            Self::ColdPromise => ("cold-storage", Warning),
            Self::DeleteMarker => ("delete-marker", Warning),
            Self::ForeignManifest => ("foreign-manifest", Warning),
            Self::ForeignVersion => ("foreign-version", Warning),
            Self::HeldBundleGone => ("bundle-gone", Warning),
            Self::HoldUnfinished => ("hold-unfinished", Warning),
            Self::HoldsDiffer => ("holds-differ", Warning),
            Self::LiveTrailChanged => ("live-trail-changed", Warning),
            Self::LockLapsing => ("lock-lapsing", Warning),
            Self::MatterInvalid => ("matter-invalid", Warning),
            Self::NeverArchived => ("never-archived", Warning),
            Self::OtherCopy => ("other-copy", Warning),
            Self::Overdue => ("overdue", Warning),
            Self::Recorded(code) => return (code.to_string(), Warning),
            Self::ReleaseUnfinished => ("release-unfinished", Warning),
            Self::ReplicationFailed => ("replication-failed", Warning),
            Self::SetAside => ("set-aside", Warning),
            Self::SignatureUnchecked => ("signature", Warning),
            Self::Unfinished => ("unfinished", Warning),
            Self::UnreadableUnneeded => ("unreadable", Warning),

            Self::ColdStorage => ("cold-storage", Info),
            Self::Copied => ("copied", Info),
            Self::Expired => ("expired", Info),
            Self::Expiring => ("expiring", Info),
            Self::ExpiryMarker => ("expiry-marker", Info),
            Self::ForeignHold => ("foreign-hold", Info),
            Self::LocalStore => ("local-store", Info),
            Self::Offline => ("offline", Info),
            Self::ReleasedFromMatter => ("released-from-matter", Info),
            Self::Repaired => ("repaired", Info),
            Self::UnfinishedButArchived => ("unfinished", Info),
        };
        (code.into(), severity)
    }
}

/// One thing that was noticed in the store.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Its kind, such as `missing` or `lock-weak`; for one that the manifest records, the trail's own code.
    pub code: String,
    /// How much it matters.
    pub severity: Severity,
    /// What was seen.
    pub message: String,
}

impl Finding {
    pub(super) fn new(kind: FindingKind, message: impl Into<String>) -> Self {
        let (code, severity) = kind.code_and_severity();
        Self { code, severity, message: message.into() }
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
        let (code, severity) = kind.code_and_severity();
        self.code == code && self.severity == severity
    }

    pub(super) fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub(super) fn fails(&self, strict: bool) -> bool {
        let is_ordinary = self.severity == Severity::Info || self.is(FindingKind::Recorded(Code::UncoveredTail));
        self.is_error() || (strict && !is_ordinary)
    }
}
