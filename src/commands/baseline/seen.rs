//! Says what a run has loaded in the terms of a baseline. It makes no request.

use jiff::Timestamp;

use crate::assess::baseline::{Found, Seen};
use crate::bundle::baseline::{Entry, Kind, Object};
use crate::bundle::{Hold, Note, Promise};
use crate::repository::{BundleState, Folder, Listed, Loaded, ObjectState, StoredBundle};
use crate::{Digest, Role};

/// An object's name in an entry. It has no class, prefix or version, which a copy may change.
fn name_of(listed: &Listed) -> String {
    if listed.name.role == Role::Note { listed.name.to_string() } else { listed.name.role.to_string() }
}

fn releases_in<'a>(notes: impl Iterator<Item = &'a Note>) -> Vec<(Hold, u32)> {
    notes.filter_map(|note| Some((note.ends()?, note.number))).collect()
}

/// From the listing, the manifest and the notes.
pub fn in_listing(folder: &Folder, loaded: &Loaded) -> Seen {
    let objects = folder.versions().map(|listed| (name_of(listed), Found::Listed)).collect();
    let mut seen = Seen { objects, ..Seen::default() };
    match loaded {
        Loaded::Committed(bundle) => {
            (seen.digests, seen.releases) = (bundle.digests().collect(), releases_in(bundle.notes()));
        }
        Loaded::Uncommitted(left) => {
            seen.releases = releases_in(left.notes.iter().map(|(_, note)| note));
            let rejected = left.rejected.iter().filter(|_| !left.is_incomplete);
            seen.objects.extend(rejected.map(|one| (name_of(&one.listed), Found::Altered)));
        }
    }
    seen
}

fn object_of(promise: &Promise, role: Role, sha256: Option<Digest>) -> Object {
    Object { indefinite: promise.tier_lock(role).legal_hold, ..Object::new(promise.lock(role), sha256) }
}

/// What a bundle is promised for its files and its manifest.
fn promised(bundle: &StoredBundle, signer: Option<&String>, now: Timestamp) -> Entry {
    let (manifest, promise) = (&bundle.manifest, &bundle.promise);
    let placed_by = |name: &String| (name.clone(), bundle.last_note_on(name).map_or(0, |note| note.number));
    Entry {
        sha256: Some(bundle.digest),
        span: Some(bundle.span()),
        records: manifest.trail.as_ref().map(|trail| trail.records),
        signer: signer.cloned(),
        tiers: Some(promise.tiers),
        holds: promise.holds.iter().map(placed_by).collect(),
        objects: manifest.roles().map(|role| (role.to_string(), object_of(promise, role, None))).collect(),
        ..Entry::new(Kind::Bundle, Some(&manifest.source), manifest.id.as_str(), now)
    }
}

/// Adds what the store has said of each object. The files among `read` were hashed, and those among `altered` failed.
pub fn add_state(
    seen: &mut Seen,
    state: &BundleState,
    (read, altered): (&[Role], &[Role]),
    signer: Option<&String>,
    now: Timestamp,
) {
    let (folder, bundle) = (&state.folder, &state.bundle);
    let mut entry = promised(bundle, signer, now);
    // Another version may be listed under the name of a file that is gone.
    seen.objects.retain(|name, _| state.absent.iter().all(|role| role.to_string() != *name));
    let altered_notes = bundle.rejected.iter().filter(|one| one.listed.name.role == Role::Note);
    seen.objects.extend(altered_notes.map(|one| (name_of(&one.listed), Found::Altered)));
    for (index, one) in state.objects.iter().enumerate() {
        let ObjectState { object, stat } = one;
        let (role, name) = (object.role, state.listed(index).map_or_else(|| object.role.to_string(), name_of));
        // Of two signatures, the signers that a run is given decide which one it reads.
        let is_only_signature = role == Role::Signature && folder.versions_of(role).count() == 1;
        let sha256 = object.stored.filter(|_| is_only_signature).map(|stored| stored.sha256);
        let announcement = state.note_at(index).is_some_and(|note| note.announces().is_some());
        entry.objects.insert(name.clone(), Object { announcement, ..object_of(&bundle.promise, role, sha256) });
        let was_read = read.contains(&role) || !Role::FILES.contains(&role);
        let is_altered = one.is_altered() || altered.contains(&role);
        seen.objects.insert(
            name,
            if is_altered { Found::Altered } else { Found::Stated { stat: stat.clone().into(), was_read } },
        );
    }
    // The note that cannot be read may be a release, and a hold that was taken for promised would never end.
    seen.promised = (!bundle.is_incomplete).then_some(entry);
}
