//! Copies that another tool made: the same bytes, with new version ids and times, and no locks.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use praxis_worm::Role;
use praxis_worm::archive::{Archiver, Auditor, CopyOptions, RenewOptions, Selection, Severity, VerifyOptions};
use praxis_worm::bundle::Signers;
use praxis_worm::retention::{Clock, Lock, Mode, Policy};
use praxis_worm::store::{self, MemoryStore, Store, StoreOptions};

use super::fixture::{contents, succeeded};
use crate::audit::fixture::{AuditFixture, alarms, has, object};
use crate::support::{Bucket, MemoryStoreExt, TestClock, TrailSpec, Workdir, block_on, id_of, read_trail};

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

/// What the first release stored, on the day after, and an empty store.
struct Released {
    store: Arc<dyn Store>,
    clock: Arc<TestClock>,
    copy: Arc<MemoryStore>,
    archiver: Archiver,
}

impl Released {
    fn new() -> Self {
        let store = block_on(store::open(Path::new(FORMAT_1).join("store"), &StoreOptions::default())).unwrap();
        let clock = TestClock::at("2026-12-22T00:00:00Z");
        let copy = Arc::new(MemoryStore::new(clock.clone()));
        Self { store, archiver: Archiver::new(copy.clone(), Policy::default()).with_clock(clock.clone()), clock, copy }
    }

    fn original(&self) -> Auditor {
        Auditor::new(self.store.clone()).with_clock(self.clock.clone())
    }
}

fn alarms_of(auditor: &Auditor) -> Vec<String> {
    let mut options = VerifyOptions::default();
    options.signers = Some(Signers::load(Path::new(FORMAT_1).join("signers")).unwrap());
    alarms(&block_on(auditor.verify(&Selection::default(), &options)).unwrap())
}

#[test]
fn what_the_first_release_stored_is_copied_whole() {
    let released = Released::new();
    let (everything, options) = (Selection::default(), CopyOptions::default());
    succeeded(block_on(released.archiver.copy_from(&released.original(), &everything, &options)));
    assert_eq!(contents(&*released.copy), contents(&*released.store));
    assert_eq!(alarms_of(released.archiver.auditor()), alarms_of(&released.original()));
}

#[test]
fn another_tools_copy_of_what_the_first_release_stored_lacks_only_its_locks() {
    let released = Released::new();
    let no_lock = Lock::new(Mode::Governance, released.clock.now() - Duration::from_secs(1), false);
    for version in block_on(released.store.list("", false, None)).unwrap().versions.iter().rev() {
        let bytes = block_on(released.store.read(&version.key, &version.id, 0..version.size)).unwrap();
        released.clock.advance(Duration::from_secs(2));
        released.copy.put_version(&version.key, bytes, no_lock);
    }
    let auditor = released.archiver.auditor();
    assert!(alarms_of(auditor).contains(&"error lock-weak".into()));

    let mut options = RenewOptions::default();
    options.apply = true;
    options.repair = true;
    let listing = block_on(auditor.list(&Selection::default())).unwrap();
    for bundle in &listing.bundles {
        block_on(released.archiver.renew(&bundle.source, &options)).unwrap();
        block_on(auditor.restore(None, bundle.id.as_str(), tempfile::tempdir().unwrap().path())).unwrap();
    }
    assert_eq!(alarms_of(auditor), alarms_of(&released.original()));
    block_on(auditor.recover(&"web-1".parse().unwrap(), None, tempfile::tempdir().unwrap().path())).unwrap();
}

#[test]
fn an_object_that_was_replaced_in_its_own_bucket_still_shows() {
    for roles in [&[Role::Audit][..], &[Role::Audit, Role::Evidence, Role::Anchor]] {
        let fixture = AuditFixture::new(365, 365);
        let bundle = fixture.bundle();
        fixture.pass_days(3);
        for file in roles.iter().map(|role| object(&bundle, *role)) {
            let bytes = fixture.read(file);
            fixture.destroy(file);
            fixture.put(&file.key, bytes);
        }
        let verification = fixture.verify();
        let missing =
            verification.all_findings().filter(|one| one.code == "missing" && one.severity == Severity::Error);
        assert_eq!(missing.count(), roles.len());
        assert!(!has(&verification, "copied"));
    }
}

#[test]
#[ignore = "needs a store"]
fn every_command_works_on_a_plain_copy_under_another_bucket_and_prefix() {
    let (first, second, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    dir.key("key");
    let trail = TrailSpec::default().write(dir.path("trail"));
    let id = id_of(&first.worm(&["archive", "--signing-key"]).arg(dir.path("key")).arg(&trail).json(0));
    for object in first.versions() {
        second.put(&object.key.replacen("trails/", "moved/here/", 1), &first.read(&object));
    }
    let url = format!("s3://{}/moved/here", second.name);
    let worm = |arguments: &[&str]| second.worm(arguments).env("PRAXIS_WORM_STORE", &url);
    let verify = || worm(&["verify", "--strict", "--signer"]).arg(dir.path("key.pub"));
    worm(&["init"]).exits(0);
    verify().exits(1).says("lock-missing");
    worm(&["renew", "--repair", "--yes"]).exits(0);
    verify().exits(0);

    worm(&["restore", &id, "--to"]).arg(dir.path("restored")).exits(0);
    assert!(read_trail(&dir.path("restored")) == read_trail(&trail));
    let proof = |command: crate::support::Worm| command.exits(0).json();
    assert_eq!(proof(worm(&["prove", &id, "--record", "3"])), proof(first.worm(&["prove", &id, "--record", "3"])));
    worm(&["hold", &id, "--name", "case"]).exits(0);
    assert!(second.is_held(&second.only("/audit.jsonl")));
    verify().exits(0);
}
