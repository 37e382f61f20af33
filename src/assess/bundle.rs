//! The faults of one bundle or segment, and what a folder without a manifest is.

use std::fmt;

use jiff::Timestamp;

use crate::bundle::{Action, Note, Place};
use crate::repository::{BundleState, Folder, Listed, Loaded, StoredBundle, Uncommitted};
use crate::retention::Lock;
use crate::store::VersionId;
use crate::{Error, Role};

#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Fault {
    Missing {
        role: Role,
        promised: Lock,
    },
    /// The store's own figures show other bytes than were stored.
    Altered {
        role: Role,
        key: String,
    },
    /// No version of the note is as it was written, so a promise may have been wiped out.
    NoteAltered {
        key: String,
        why: String,
    },
    ManifestGone,
    /// There is no valid manifest, and this version is not one.
    ManifestInvalid {
        version: VersionId,
        why: String,
    },
    /// This version is a second valid manifest that no race of honest writers explains.
    ManifestDisputed {
        key: String,
        version: VersionId,
        why: String,
    },
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing { role, promised } => {
                write!(f, "the {role} object is gone, though it was promised {promised}")
            }
            Self::Altered { key, .. } => write!(f, "{key} does not have the size and SHA-256 that it was stored with"),
            Self::NoteAltered { key, why } => write!(f, "the note {key} {why}"),
            Self::ManifestGone => {
                f.write_str("its notes say that it is held or was extended, but its manifest is gone")
            }
            Self::ManifestInvalid { version, why } => write!(f, "version {version} of the manifest {why}"),
            Self::ManifestDisputed { key, version, why } => write!(
                f,
                "version {version} of {key} {why}, and no race explains it; one of the two is forged, and the holds and locks of any that could be true are kept"
            ),
        }
    }
}

impl Fault {
    pub fn error(&self, place: &Place) -> Error {
        Error::finding(format!("{place}: {self}"), "Run `praxis-worm verify` on it, and repair it from a good copy.")
    }
}

/// For a caller who has asked the store about each object.
pub fn faults(state: &BundleState, now: Timestamp) -> Vec<Fault> {
    let altered = state.objects.iter().filter(|one| one.is_altered());
    let altered = altered.map(|one| Fault::Altered { role: one.object.role, key: one.object.key.clone() });
    let missing = missing(&state.bundle, state.absent.iter().copied(), now);
    missing.chain(altered).chain(rejections(&state.folder, &state.bundle)).collect()
}

/// For a caller who has read only the manifest and the notes. It cannot see altered files.
pub fn faults_in_listing(folder: &Folder, loaded: &Loaded, now: Timestamp) -> Vec<Fault> {
    match loaded {
        Loaded::Committed(bundle) => {
            let unlisted = bundle.objects().into_iter().filter(|one| !folder.versions().any(|listed| one.is(listed)));
            missing(bundle, unlisted.map(|one| one.role), now).chain(rejections(folder, bundle)).collect()
        }
        Loaded::Uncommitted(left) => faults_without_manifest(left, now),
    }
}

pub fn faults_without_manifest(left: &Uncommitted, now: Timestamp) -> Vec<Fault> {
    let invalid = left.rejected.iter().cloned();
    let invalid = invalid.map(|one| Fault::ManifestInvalid { version: one.listed.version.id, why: one.why });
    invalid.chain((remains(left, now) == Remains::Lost).then_some(Fault::ManifestGone)).collect()
}

fn missing(bundle: &StoredBundle, absent: impl Iterator<Item = Role>, now: Timestamp) -> impl Iterator<Item = Fault> {
    let promises = absent.map(|role| (role, bundle.promise.lock(role)));
    promises
        .filter(move |(_, promised)| promised.binds_at(now))
        .map(|(role, promised)| Fault::Missing { role, promised })
}

fn rejections(folder: &Folder, bundle: &StoredBundle) -> impl Iterator<Item = Fault> {
    let is_only_version = |listed: &Listed| bundle.notes.iter().all(|(own, _)| own.name != listed.name);
    bundle.rejected.iter().filter(|one| !bundle.is_written_off(folder, &one.listed)).filter_map(move |one| {
        let (key, why) = (one.listed.version.key.clone(), one.why.clone());
        if bundle.rivals.disputed.iter().any(|rival| rival.is(&one.listed)) {
            return Some(Fault::ManifestDisputed { key, version: one.listed.version.id.clone(), why });
        }
        (one.listed.name.role == Role::Note && is_only_version(&one.listed)).then_some(Fault::NoteAltered { key, why })
    })
}

/// What a folder without a valid manifest is.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Remains {
    /// Its notes show that there was a manifest, and that it should still be there.
    Lost,
    /// Its upload was cut short. A lost manifest that nothing names looks the same.
    Unfinished,
    /// The manifest had expired when a hold or a renewal reached the files.
    KeptAfterExpiry,
    /// The store removes a bundle's objects one by one, and has taken the manifest.
    Expiring,
}

pub fn remains(left: &Uncommitted, now: Timestamp) -> Remains {
    let extends_it = |note: &Note| match &note.action {
        Action::Extend { locks, .. } => locks.get(&Role::Manifest).is_some_and(|lock| lock.retain_until > now),
        _ => false,
    };
    let is_promised = left.notes.iter().any(|(_, note)| !note.is_without_manifest() && extends_it(note))
        || !left.holds_of_manifest().is_empty();
    if is_promised && left.rejected.is_empty() && !left.is_incomplete {
        Remains::Lost
    } else if !left.is_protected {
        Remains::Expiring
    } else if left.own_notes().any(|(_, note)| note.expired.contains(&Role::Manifest)) {
        Remains::KeptAfterExpiry
    } else {
        Remains::Unfinished
    }
}
