//! Notes, and what they do to a bundle's promise.

use std::sync::LazyLock;

use praxis_worm::bundle::{Action, Note};
use praxis_worm::fuzzing::{FILES, FORMAT, Manifest, Name, Promise, ROLES, parse_note};
use praxis_worm::{Digest, Role};

static MANIFEST: LazyLock<Manifest> =
    LazyLock::new(|| Manifest::parse(include_bytes!("../../seeds/manifest/bundle.json")).unwrap());

/// The input is a bundle's notes, with a form feed between them.
pub fn check(input: &[u8]) {
    let mut promise = Promise::of(&MANIFEST, []);
    for note in input.split(|byte| *byte == b'\x0c').filter_map(read) {
        let before = promise.clone();
        promise.apply(&note);
        let lowers = matches!(note.action, Action::Release { .. } | Action::EndIndefinite);
        assert!(promise.tiers.audit >= before.tiers.audit && promise.tiers.evidence >= before.tiers.evidence);
        assert!(lowers || promise.holds.is_superset(&before.holds));
        for role in ROLES {
            let (old, new) = (before.lock(role), promise.lock(role));
            assert!((new.retain_until, new.mode) >= (old.retain_until, old.mode), "{role}: {old}, then {new}");
            let can_expire_alone = FILES.contains(&role) || role == Role::Signature;
            let has_expired = note.expired.contains(&role) && can_expire_alone && old.retain_until <= note.at;
            assert!(new.legal_hold || !old.legal_hold || lowers || has_expired, "{role}");
        }
    }
}

fn read(bytes: &[u8]) -> Option<Note> {
    let unchecked: Note = serde_json::from_slice(bytes).ok()?;
    let name_of = |bytes: &[u8]| Name::of_note(unchecked.number, &Digest::of(bytes));
    let note = parse_note(bytes, &name_of(bytes));
    assert_eq!(note.is_some(), serde_json::to_value(&unchecked).unwrap()["format"] == FORMAT);
    let note = note?;
    assert_eq!(parse_note(&[bytes, b" "].concat(), &name_of(bytes)), None);
    assert!(note.repairs().iter().all(|clause| clause.starts_with("the ")));

    let written = serde_json::to_vec(&note).unwrap();
    assert_eq!(parse_note(&written, &name_of(&written)).as_ref(), Some(&note));
    Some(note)
}
