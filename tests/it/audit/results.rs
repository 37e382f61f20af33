//! What a program sees of a failure: `into_result()`, a finding's kind, and an error's source.

use std::error::Error as _;
use std::ops::ControlFlow;
use std::{fs, io};

use praxis_worm::archive::{
    Archiver, CopyOptions, Finding, FindingKind, HoldAction, HoldOptions, SearchOptions, Selection, Severity,
};
use praxis_worm::retention::{Policy, Tiers};
use praxis_worm::store::{self, StoreOptions};
use praxis_worm::trail::{Code, Trail};
use praxis_worm::{Error, ErrorKind, Result, Role};

use super::fixture::{AuditFixture, object};
use crate::copy::fixture::TwoStores;
use crate::support::{Workdir, append, block_on, source};
use crate::watch::fixture::{WatchFixture, cut};

fn failure<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

fn errors<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> Vec<FindingKind> {
    findings.into_iter().filter(|one| one.severity == Severity::Error).map(|one| one.kind).collect()
}

fn io_source(error: &Error) -> Option<io::ErrorKind> {
    let mut sources = std::iter::successors(error.source(), |&cause| cause.source());
    sources.find_map(|cause| cause.downcast_ref::<io::Error>()).map(io::Error::kind)
}

#[test]
fn a_lost_log_turns_each_report_on_its_bundle_into_an_error() {
    for is_lost in [false, true] {
        let stores = TwoStores::new(30, 30);
        let (first, all) = (&stores.first, Selection::default());
        let bundle = first.bundle();
        if is_lost {
            first.destroy(object(&bundle, Role::Audit));
        }
        let (expected, kinds) =
            (is_lost.then_some(ErrorKind::Finding), Vec::from_iter(is_lost.then_some(FindingKind::Missing)));

        let verified = first.verify();
        assert_eq!(errors(verified.all_findings()), kinds);
        assert_eq!(failure(verified.into_result()), expected);

        let restored = block_on(first.auditor().restore(None, bundle.id.as_str(), &first.fresh_folder())).unwrap();
        assert_eq!(errors(&restored.findings), kinds);
        assert_eq!(failure(restored.into_result()), expected);

        let searched = block_on(first.auditor().search(&all, &SearchOptions::default(), |_| ControlFlow::Continue(())));
        assert_eq!(failure(searched.unwrap().into_result()), expected);

        assert_eq!(failure(stores.try_copy(&CopyOptions::default()).unwrap().into_result()), expected);

        let held = block_on(first.archiver.hold(&all, &HoldAction::Place("case".into()), &HoldOptions::default()));
        assert_eq!(failure(held.unwrap().into_result()), expected);
    }
}

#[test]
fn one_trail_that_fails_turns_the_archive_report_into_its_error() {
    let fixture = AuditFixture::new(30, 30);
    let archive =
        |trails: &[Trail]| block_on(fixture.archiver.archive_all(trails, &source(), &fixture.sealing)).unwrap();
    assert_eq!(archive(&[fixture.trail()]).into_result().unwrap().bundles.len(), 1);

    let report = archive(&[fixture.trail(), Trail::at(fixture.dir.path("absent.jsonl"))]);
    assert_eq!(report.bundles.len(), 1);
    assert_eq!(failure(report.into_result()), Some(ErrorKind::NotFound));
}

#[test]
fn a_log_that_is_cut_turns_the_round_into_an_error() {
    let fixture = WatchFixture::new();
    let (_writer, mut watcher) = fixture.shipped(2);
    assert_eq!(failure(block_on(watcher.ship()).into_result()), None);
    cut(&fixture.live, 4);
    assert_eq!(failure(block_on(watcher.ship()).into_result()), Some(ErrorKind::Finding));
}

#[test]
fn an_altered_segment_turns_the_recovery_into_an_error() {
    let fixture = WatchFixture::new();
    drop(fixture.shipped(2));
    assert_eq!(failure(fixture.recover(None).0.into_result()), None);
    fixture.tamper("0000000001/audit.jsonl", Some("junk"));
    let (recovered, _) = fixture.recover(None);
    assert_eq!(errors(&recovered.findings), [FindingKind::Altered]);
    assert_eq!(failure(recovered.into_result()), Some(ErrorKind::Finding));
}

#[test]
fn a_store_without_object_lock_turns_the_diagnosis_into_an_error() {
    let (fixture, policy) = (AuditFixture::new(30, 30), Policy::new(Tiers::new(30, 30)));
    assert_eq!(failure(block_on(fixture.auditor().doctor(&policy)).unwrap().into_result()), None);

    let folder = block_on(store::open(fixture.fresh_folder(), &StoreOptions::default())).unwrap();
    let diagnosis = block_on(Archiver::new(folder, policy.clone()).auditor().doctor(&policy)).unwrap();
    assert_eq!(failure(diagnosis.into_result()), Some(ErrorKind::Finding));
}

#[test]
fn a_fault_that_was_sealed_with_the_trail_has_the_trails_code_as_its_kind() {
    let mut fixture = AuditFixture::new(30, 30);
    fixture.sealing.allow_broken = true;
    let trail = fixture.trail();
    append(trail.log(), "{\"torn");
    fixture.archive(&trail);
    let verified = fixture.verify();
    let finding = verified.all_findings().find(|one| one.code == "torn-record").unwrap();
    assert_eq!(finding.kind, FindingKind::Recorded(Code::TornRecord));
}

#[test]
fn an_error_keeps_the_systems_error_as_its_source() {
    let (fixture, dir) = (AuditFixture::new(30, 30), Workdir::new());
    fs::write(dir.path("file"), "").unwrap();
    let id = fixture.bundle().id;
    let error = block_on(fixture.auditor().restore(None, id.as_str(), &dir.path("file/out"))).unwrap_err();
    assert_eq!(io_source(&error), Some(io::ErrorKind::AlreadyExists));
    assert_eq!(io_source(&error.reworded("in other words")), Some(io::ErrorKind::AlreadyExists));

    let unknown = block_on(fixture.auditor().restore(None, "2000", &dir.path("out"))).unwrap_err();
    assert!(unknown.source().is_none());
}
