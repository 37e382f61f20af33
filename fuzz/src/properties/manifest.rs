//! A bundle's or a segment's manifest.

use praxis_worm::Digest;
use praxis_worm::fuzzing::{Manifest, time_of};
use praxis_worm::retention::SystemClock;

/// The reader never panics, nor does using what it accepts, and that can be written and read again.
pub fn check(bytes: &[u8]) {
    let Ok(manifest) = Manifest::parse(bytes) else { return };
    let folder = manifest.place().folder();
    assert!(folder.split_terminator('/').all(|part| !matches!(part, "" | "." | "..")));
    assert!(manifest.objects.iter().all(|pin| pin.key.contains(&folder)));
    let tier = manifest.own_tier(manifest.tiers.effective);
    let _ = manifest.tiers.lock(tier, manifest.archived_at, &SystemClock);
    let _ = (manifest.span(), manifest.has_locks_of_its_tiers(&SystemClock));
    let _ = (time_of(&manifest.id), manifest.watched_id(), manifest.link(Digest::of(bytes)));

    let written = serde_json::to_vec(&manifest).unwrap();
    assert_eq!(serde_json::to_vec(&Manifest::parse(&written).unwrap()).unwrap(), written);
}
