//! The holds that 0.2.0 left on after an interrupted `hold`.

use praxis_worm::archive::HoldAction;

use super::fixture::{LockFixture, NO_ALARM, only, succeeded};

#[test]
fn lift_all_frees_a_named_bundle_whose_notes_have_expired() {
    // 0.2.0 placed holds before any note, so its rerun took them for someone else's, and its release left them on.
    for held in [&["manifest.json"][..], &["audit.jsonl"], &["manifest.json", "audit.evidence.jsonl"], &[".json"]] {
        let fixture = LockFixture::new(30);
        let bundle = fixture.bundle();
        for name in held {
            fixture.set_hold(name, true);
        }
        fixture.hold("case", &only(&bundle));
        fixture.release("case");
        fixture.pass_days(90);
        assert!(fixture.objects("/notes/").is_empty(), "{held:?}");
        assert_ne!(fixture.held(&bundle.id).0, 0, "{held:?}");

        let release = HoldAction::Release("case".into());
        succeeded(fixture.hold_with(&only(&bundle), &release, |options| options.lift_all = true));

        assert_eq!(fixture.held("").0, 0, "{held:?}");
        fixture.pass_days(60);
        assert!(fixture.objects(&bundle.id).is_empty(), "{held:?}");
        fixture.bundle();
        assert_eq!(fixture.alarms(), NO_ALARM, "{held:?}");
    }
}
