//! A matter is an object of its own, and `verify` holds the store to it.

use praxis_worm::archive::{HoldAction, Selection};
use praxis_worm::retention::Clock;
use praxis_worm::{Digest, ErrorKind};
use serde_json::json;

use crate::locks::fixture::{LockFixture, NO_ALARM, assert_says, messages, only, period, succeeded, time};
use crate::locks::restricted::Restriction;
use crate::support::source;

#[test]
fn it_is_stored_locked_and_held_before_any_bundle_fits_and_only_once() {
    let fixture = LockFixture::new(30);
    let mut selection = period("2030-03-01", "");
    selection.source = Some(source());
    let place = HoldAction::Place("case".into());

    for _ in 0..2 {
        let placed = succeeded(fixture.hold_with(&selection, &place, |options| options.reason = Some("order".into())));
        assert_eq!(placed.matters[0].bundles, 0);
    }

    assert_eq!((fixture.held(""), fixture.locks("")), ((1, 0), vec!["COMPLIANCE 2031-01-02".to_owned()]));
    let stored = json!({
        "format": 1, "name": "case", "number": 1, "reason": "order", "source": "host",
        "since": "2030-03-01T00:00:00Z", "until": null, "placed_at": "2030-01-01T12:00:01Z",
    });
    let mut document = fixture.document("_matters/host/20300301T000000Z_open_").1;
    assert!(document.as_object_mut().unwrap().remove("by").is_some());
    assert_eq!(document, stored);
}

#[test]
fn a_hold_on_named_bundles_stores_no_matter_and_holds_nothing_later() {
    let fixture = LockFixture::new(30);
    fixture.hold("case", &only(&fixture.bundle()));

    let later = fixture.bundle();

    assert_eq!((fixture.objects("_matters/").len(), fixture.held(&later.id)), (0, (0, 4)));
}

#[test]
fn list_and_verify_show_each_matter_with_its_period_its_state_and_its_bundles() {
    let fixture = LockFixture::new(30);
    fixture.daily(4);
    assert_eq!(fixture.hold("open", &period("2030-01-02", "2030-01-04")).matters[0].bundles, 2);
    fixture.hold("closed", &period("", "2030-01-04"));
    fixture.release("closed");

    for matters in [fixture.list(&Selection::default()).matters, fixture.verify().matters] {
        let seen: Vec<_> = matters
            .iter()
            .map(|one| (&*one.name, one.since, one.until, one.released_at.is_some(), one.bundles))
            .collect();
        let [second, fourth] = ["2030-01-02", "2030-01-04"].map(|day| Some(time(day)));
        assert_eq!(seen, [("open", second, fourth, false, 2), ("closed", None, fourth, true, 0)]);
    }
}

#[test]
fn it_keeps_the_bundles_that_the_store_holds_whatever_else_is_wrong_with_them() {
    let fixture = LockFixture::new(30);
    let bundles = fixture.daily(3);
    fixture.destroy(format!("{}/anchor.jsonl", bundles[0].id));

    let placed = fixture.try_hold("case", &period("2030-01-01", "")).unwrap();
    assert_eq!((placed.bundles[0].error.as_ref().unwrap().kind(), placed.matters[0].bundles), (ErrorKind::Finding, 3));

    fixture.set_hold(format!("{}/audit.jsonl", bundles[1].id), false);
    assert_eq!(fixture.verify().matters[0].bundles, 2);
}

#[test]
fn a_hold_that_is_refused_half_way_says_that_its_matter_stays_stored_and_open() {
    let fixture = LockFixture::new(30);
    fixture.bundle();

    let error =
        fixture.restricted(Restriction::HoldsWithUploadOnly).try_hold("case", &period("2030-01-01", "")).unwrap_err();

    assert_eq!(error.kind(), ErrorKind::Permission);
    assert!(error.to_string().contains("the matter \"case\" is stored and stays open"), "{error}");
    assert_eq!(
        (fixture.held("matter.json"), fixture.alarms()),
        ((1, 0), vec!["error matter-unmet".into(), "warning hold-unfinished".into()])
    );
}

#[test]
fn a_hold_that_is_refused_at_once_stores_nothing_and_does_not_say_so() {
    let fixture = LockFixture::new(30);
    fixture.bundle();
    let before = fixture.snapshot();

    let error = fixture.restricted(Restriction::NoHolds).try_hold("case", &period("2030-01-01", "")).unwrap_err();

    assert!(!error.to_string().contains("stays open"), "{error}");
    assert_eq!(fixture.snapshot(), before);
}

#[test]
fn a_bundle_from_a_writer_that_knows_no_matters_is_an_error_until_it_is_repaired() {
    let fixture = LockFixture::new(30);
    fixture.hold("case", &period("2030-01-01", ""));
    let bundle = fixture.restricted(Restriction::Unlisted("_matters/".into())).bundle();
    assert_eq!(fixture.alarms(), ["error matter-unmet"]);
    assert_says(&messages(&fixture.verify(), "matter-unmet"), "\"case\"");

    fixture.tiers(3650).repair();

    assert_eq!((fixture.held(&bundle.id), fixture.alarms()), ((5, 0), vec![]));
    assert_eq!(fixture.locks(&bundle.id), ["COMPLIANCE 2030-02-01"]);
}

#[test]
fn an_open_matter_that_is_gone_or_altered_is_an_error_until_it_is_placed_again() {
    for bytes in [None, Some("{")] {
        let fixture = LockFixture::new(30);
        fixture.daily(2);
        fixture.hold("case", &period("2030-01-01", ""));
        let (matter, _) = fixture.objects("matter.json").remove(0);

        fixture.store.tamper(&matter.key, &matter.id, bytes.map(Into::into));

        let verification = fixture.verify();
        assert!(!verification.ok);
        assert_eq!(messages(&verification, "missing").len(), 1);
        assert_says(&messages(&verification, "missing"), "the matter \"case\"");
        fixture.hold("case", &period("2030-01-01", ""));
        assert!(fixture.verify().ok);
    }
}

#[test]
fn a_released_matter_may_be_cleared_away() {
    let fixture = LockFixture::new(30);
    fixture.bundle();
    fixture.hold("case", &period("2030-01-01", ""));
    fixture.release("case");

    fixture.destroy("matter.json");

    assert_eq!(fixture.alarms(), NO_ALARM);
}

#[test]
fn a_malformed_matter_is_a_warning_blocks_no_upload_and_holds_nothing() {
    let sound = json!({"format": 1, "name": "x", "number": 1, "since": null, "until": null, "placed_at": "2030-01-01T00:00:00Z"});
    let with = |member: &str, value| {
        let mut matter = sound.clone();
        matter[member] = value;
        matter.to_string()
    };
    let malformed = [
        String::new(),
        "[".repeat(5000),
        " ".repeat(2 << 20),
        with("format", json!(2)),
        with("name", json!("a\u{1b}[2Jb")),
        with("source", json!("../other")),
        // Its key states another period.
        with("since", json!("2030-01-01T00:00:00Z")),
    ];
    for (text, is_sound) in malformed.into_iter().map(|text| (text, false)).chain([(sound.to_string(), true)]) {
        let fixture = LockFixture::new(30);
        let key = format!("_matters/_all/open_open_{}/matter.json", &Digest::of(text.as_bytes()).to_string()[..32]);
        fixture.plant(&key, text, fixture.clock.now());

        let bundle = fixture.bundle();

        assert_eq!(bundle.holds.contains("x"), is_sound);
        if !is_sound {
            assert_says(&bundle.warnings, "holds nothing");
            assert_says(&fixture.list(&Selection::default()).warnings, "holds nothing");
            assert_eq!((fixture.held("").0, fixture.alarms()), (0, vec!["warning matter-invalid".into()]));
        }
    }
}

#[test]
fn junk_beside_a_matter_neither_displaces_nor_releases_it() {
    let fixture = LockFixture::new(30);
    fixture.hold("case", &period("2030-01-01", ""));
    let (key, _) = fixture.document("matter.json");
    fixture.plant(&key, "{}", time("2029-01-01"));
    fixture.plant(&key.replace("matter.json", "release.json"), "{}", fixture.clock.now());
    fixture.plant("_matters/readme", "", fixture.clock.now());
    fixture.store.place_delete_marker(&key);

    assert_eq!(fixture.held(fixture.bundle().id), (5, 0));
    assert_eq!(fixture.alarms(), ["warning foreign-version", "warning matter-invalid"]);
}
