//! Stock programs accept what we write: OpenSSH the signatures, promtool the metrics, sha256sum the sums.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use crate::audit::keys::{REFUSED, SKIPPED, TRUSTING};
use crate::support::{TrailSpec, Workdir, Worm, edit, worm};

fn in_folder(folder: &Path, arguments: &[&str]) -> Worm {
    let mut command = worm(arguments).env("PRAXIS_WORM_STORE", "store");
    command.0.current_dir(folder);
    command
}

fn succeeds(folder: &Path, program: &str, arguments: &[&str], input: Option<&str>) -> bool {
    let mut command = Command::new(program);
    command.args(arguments).current_dir(folder);
    if let Some(input) = input {
        command.stdin(File::open(folder.join(input)).unwrap());
    }
    let output = command.output().unwrap_or_else(|cause| panic!("{program}: {cause}"));
    eprintln!("{}", String::from_utf8_lossy(&output.stderr));
    output.status.success()
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_trusts_the_same_signers_lines() {
    let dir = Workdir::new();
    let key = dir.key("key");
    let manifest = dir.stored(&dir.archive("a", &["--signing-key", "key"]), "manifest.json").display().to_string();
    let signature = format!("{manifest}.sig");
    let verify = ["-Y", "verify", "-f", "signers", "-I", "ops", "-n", "praxis-worm", "-s", &signature];
    for line in TRUSTING.iter().chain(SKIPPED).chain(REFUSED.iter().map(|(line, _)| line)) {
        fs::write(dir.path("signers"), line.replace("KEY", &key) + "\n").unwrap();
        assert_eq!(succeeds(&dir.path(""), "ssh-keygen", &verify, Some(&manifest)), TRUSTING.contains(line), "{line}");
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_accepts_the_signature_of_a_restored_manifest_until_that_changes() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    assert!(succeeds(folder, "ssh-keygen", &["-t", "ed25519", "-N", "", "-f", "key"], None));
    let public = fs::read_to_string(folder.join("key.pub")).unwrap();
    fs::write(folder.join("signers"), format!("archiver namespaces=\"praxis-worm\" {public}")).unwrap();
    TrailSpec::default().write(folder.join("a"));
    let archived = in_folder(folder, &["archive", "a", "--signing-key", "key"]).json(0);
    in_folder(folder, &["restore", archived["bundles"][0]["id"].as_str().unwrap(), "--to", "out"]).exits(0);
    in_folder(folder, &["verify", "--dir", "out", "--signer", "signers"]).exits(0);
    assert!(succeeds(&folder.join("out"), "sha256sum", &["--check", "--strict", "SHA256SUMS"], None));

    let verify =
        ["-Y", "verify", "-f", "signers", "-I", "archiver", "-n", "praxis-worm", "-s", "out/manifest.json.sig"];
    assert!(succeeds(folder, "ssh-keygen", &verify, Some("out/manifest.json")));
    edit(&folder.join("out/manifest.json"), "COMPLIANCE", "GOVERNANCE");
    assert!(!succeeds(folder, "ssh-keygen", &verify, Some("out/manifest.json")));
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_key_with_a_passphrase_or_of_another_kind_is_refused_by_name() {
    let scratch = tempfile::tempdir().unwrap();
    TrailSpec::default().write(scratch.path().join("a"));
    for (kind, passphrase, message) in [("ed25519", "a passphrase", "has a passphrase"), ("ecdsa", "", "Ed25519")] {
        assert!(succeeds(scratch.path(), "ssh-keygen", &["-t", kind, "-N", passphrase, "-f", kind], None));
        in_folder(scratch.path(), &["archive", "a", "--signing-key", kind]).exits(2).says(message);
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_of_a_success_and_of_a_failure() {
    let scratch = tempfile::tempdir().unwrap();
    TrailSpec::default().write(scratch.path().join("a"));
    for (arguments, code) in [(&["verify"][..], 2), (&["archive", "a"], 0), (&["archive", "b"], 2), (&["verify"], 0)] {
        in_folder(scratch.path(), arguments).arg("--metrics=m.prom").tiers(30, 0).exits(code);
        assert!(succeeds(scratch.path(), "promtool", &["check", "metrics"], Some("m.prom")));
    }
}
