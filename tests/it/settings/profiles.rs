//! AWS config and credentials files as people write them. A proxy that refuses everything shows which key signed.

use std::fs;

use crate::proxy::{Action, Proxy};
use crate::support::{Outcome, Workdir, Worm};

const KEYS: &str = "aws_access_key_id = mine\naws_secret_access_key = hush-hush\n";

/// Lists with these two files. Returns the outcome, and the `Authorization` header if a request was made.
fn list_with(config: &[u8], credentials: &[u8]) -> (Outcome, String) {
    let (dir, proxy) = (Workdir::new(), Proxy::start("http://127.0.0.1:9", |_| Action::error(403, "AccessDenied")));
    fs::create_dir(dir.path(".aws")).unwrap();
    fs::write(dir.path(".aws/config"), config).unwrap();
    fs::write(dir.path(".aws/credentials"), credentials).unwrap();
    let list = dir.worm(&["list", "--store", "s3://audit"]).env("AWS_ENDPOINT_URL", proxy.url());
    let unset = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"];
    let outcome = unset.into_iter().fold(list, Worm::without).env("HOME", dir.path("")).exits(2);
    assert!(!outcome.stderr.contains("hush-hush"), "{outcome:?}");
    (outcome, proxy.requests().first().and_then(|one| one.header("authorization")).unwrap_or_default().into())
}

#[test]
fn the_keys_are_found_however_the_file_is_laid_out_and_whatever_other_profiles_hold() {
    let plain = format!("[default]\n{KEYS}");
    for credentials in [
        plain.replace("\naws", "\n    aws").into_bytes(),
        plain.replace("\naws_secret", "\n\taws_secret").into(),
        format!("  {}", plain.replace('\n', "\r\n  # a comment\r\n  ")).into(),
        plain.replace(" =", ":").into(),
        format!("\u{feff}{plain}").into(),
        format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [b"# M\xfcller\n", plain.as_bytes()].concat(),
        format!("[old]\nnot a setting\n{plain}[other\naws_access_key_id = theirs\n").into(),
    ] {
        let config = "[default]\n  s3 =\n    aws_access_key_id = nested\n[profile old]\n  = 1\n";
        let (outcome, signed) = list_with(config.as_bytes(), &credentials);
        assert!(signed.contains("Credential=mine/"), "{}: {outcome:?}", String::from_utf8_lossy(&credentials));
    }
}

#[test]
fn a_bad_line_in_a_profile_that_is_used_is_named_by_file_and_number() {
    let role = "[default]\nrole_arn = arn:aws:iam::1:role/r\nsource_profile = base\n";
    for (config, credentials, place) in [
        ("", "[default]\n\naws_secret_access_key hush-hush\n", ".aws/credentials is malformed: line 3"),
        ("", KEYS, ".aws/credentials is malformed: line 1"),
        ("# mine\n[default\n", "", ".aws/config is malformed: line 2"),
        (role, "[base]\nhush-hush\n", ".aws/credentials is malformed: line 2"),
        ("[default]\nservices = own\n[services own]\ns3 =\n  endpoint_url\n", "", ".aws/config is malformed: line 5"),
    ] {
        let (outcome, signed) = list_with(config.as_bytes(), credentials.as_bytes());
        outcome.says(place);
        assert_eq!(signed, "");
    }
}

#[test]
fn the_default_profile_is_not_in_use_when_the_environment_has_keys_and_an_endpoint() {
    let (dir, proxy) = (Workdir::new(), Proxy::start("http://127.0.0.1:9", |_| Action::error(403, "AccessDenied")));
    fs::write(dir.path("credentials"), "[default]\naws_secret_access_key hush-hush\n").unwrap();
    let list = || {
        let list = dir.worm(&["list", "--store", "s3://audit"]).env("AWS_ENDPOINT_URL", proxy.url());
        let list = list.env("AWS_ACCESS_KEY_ID", "given").env("AWS_SECRET_ACCESS_KEY", "secret");
        list.env("AWS_SHARED_CREDENTIALS_FILE", dir.path("credentials"))
    };
    list().env("AWS_PROFILE", "default").exits(2).says("malformed: line 2");
    list().exits(2).says("AccessDenied");
    assert!(proxy.requests()[0].header("authorization").unwrap().contains("Credential=given/"));
}
