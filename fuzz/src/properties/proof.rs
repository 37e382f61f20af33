//! Proofs: no edit makes one show something else, and every record has one.

use std::sync::LazyLock;

use praxis_worm::Digest;
use praxis_worm::bundle::{Proof, Signers};
use praxis_worm::fuzzing::{FORMAT, Manifest, PathBuilder, Tree, leaf_hash, leaves};
use serde_json::{Value, json};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/format-1");
const LOG: &str = include_str!(
    "../../../tests/fixtures/format-1/store/30d/web-1/20261221T165341Z-6968637f8ca48fda37f8634df1e90268/audit.jsonl"
);

static GENUINE: LazyLock<Proof> = LazyLock::new(|| Proof::load(format!("{FIXTURE}/proof.json")).unwrap());
static SIGNERS: LazyLock<Signers> = LazyLock::new(|| Signers::load(format!("{FIXTURE}/signers")).unwrap());

/// An input that is a proof is checked. Any other text becomes the content of a record, which is then proved.
pub fn check(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    match serde_json::from_str(text) {
        Ok(proof) => check_given(&proof),
        Err(_) => check_made(text),
    }
}

fn member(proof: &Proof, name: &str) -> Value {
    json!(proof)[name].take()
}

fn edited(proof: &Proof, name: &str, value: Value) -> Proof {
    let mut json = json!(proof);
    json[name] = value;
    serde_json::from_value(json).unwrap()
}

fn check_given(proof: &Proof) {
    let signed = proof.check(Some(&SIGNERS));
    if let Ok(proved) = &signed {
        assert_eq!(member(proof, "manifest"), member(&GENUINE, "manifest"));
        assert_eq!(proved.record.and_then(|record| LOG.lines().nth(record as usize)), Some(proved.line.as_str()));
    }
    // Without a signature the manifest is anyone's, but its root still admits only the log's own lines.
    let bare = edited(proof, "signature", Value::Null);
    assert!(bare.check(Some(&SIGNERS)).is_err());
    match bare.check(None) {
        Ok(proved) => assert!(LOG.lines().any(|line| line == proved.line) && proved.signed_by.is_none()),
        Err(_) => assert!(signed.is_err()),
    }
}

fn check_made(text: &str) {
    let (before, after) = (text.len() % 13, text.len() % 7);
    let text = serde_json::to_string(text).unwrap();
    let hash = Digest::of(format!(r#"{{"args":{text},"seq":{before}}}"#).as_bytes());
    let line = format!(r#"{{"args":{text},"entry_hash":"{hash}","seq":{before}}}"#);

    let (mut tree, mut builder) = (Tree::default(), PathBuilder::default());
    let others = |count| (0..count).map(|number: usize| (leaf_hash(&number.to_le_bytes()), false));
    let own = leaves(line.as_bytes()).map(|leaf| (leaf_hash(leaf), true));
    for (leaf, is_wanted) in others(before).chain(own).chain(others(after)) {
        tree.push(leaf);
        builder.push(leaf, is_wanted);
    }
    let mut manifest = Manifest::parse(member(&GENUINE, "manifest").as_str().unwrap().as_bytes()).unwrap();
    let trail = manifest.trail.as_mut().unwrap();
    (trail.leaves, trail.merkle_root) = (tree.size(), tree.root());
    let paths: Vec<_> =
        builder.paths().into_iter().map(|(index, path)| json!({"index": index, "path": path})).collect();
    let manifest = serde_json::to_string(&manifest).unwrap();
    let proof = json!({"format": FORMAT, "record": before, "line": line, "leaves": paths, "manifest": manifest});
    let proof: Proof = serde_json::from_value(proof).unwrap();
    let proved = proof.check(None).unwrap();
    assert_eq!((proved.record, &proved.line), (Some(before as u64), &line));
    assert!(edited(&proof, "record", json!(before + 1)).check(None).is_err());

    // These edits leave the leaves as they are.
    let edits =
        [line.replace('\u{2028}', "\u{2029}"), line.replace('\u{85}', "\u{85} \u{85}"), format!("{line}\u{85}")];
    for line in edits.into_iter().filter(|edited| *edited != line) {
        assert!(edited(&proof, "line", json!(line)).check(None).is_err());
    }
}
