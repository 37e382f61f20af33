//! Fleet files as people write them.

use std::fs;
use std::time::Duration;

use praxis_worm::archive::Fleet;

const CLEAN: &str = "max-age = \"2d\"\n\n[sources.\"web-1.example.com\"]\nmax-age = \"26h\"\n\n[sources.old-db]\nretired = \"2026-11-01\"\n";
const ENTRY: &str = "[sources.a]\n[[accepted]]\nsource = \"a\"\nbundle = \"20261201T080000Z-2f8f0f\"\ncode = \"signature\"\nreason = \"INC-1\"\n";

fn load(bytes: impl AsRef<[u8]>) -> praxis_worm::Result<Fleet> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Fleet::load(file)
}

#[test]
fn a_file_means_the_same_however_it_is_saved_or_spelt() {
    let utf_16: Vec<_> = format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        CLEAN.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace("\"2026-11-01\"", "2026-11-01"),
        CLEAN.replace("\"2026-11-01\"", "2026-11-01T01:00:00+01:00"),
        CLEAN.replace("\"2026-11-01\"", "'2026-11-01 00:00'"),
        CLEAN.replace("2d", "48 Hours").replace("26h", "1d 2h"),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf_16]) {
        let fleet = load(&bytes).unwrap();
        let limits: Vec<_> = fleet.sources().map(|one| (one.to_string(), fleet.max_age(one, None).unwrap())).collect();
        let hours = Duration::from_hours;
        assert_eq!(limits, [("old-db".into(), hours(48)), ("web-1.example.com".into(), hours(26))]);
        let is_retired = |time: &str| fleet.is_retired(&"old-db".parse().unwrap(), time.parse().unwrap());
        assert_eq!(["2026-10-31T23:59:59Z", "2026-11-01T00:00:00Z"].map(is_retired), [false, true]);
    }
}

#[test]
fn what_is_not_understood_is_refused_with_its_line() {
    load(ENTRY).unwrap();
    let source = |lines: &str| format!("\n[sources.a]\n{lines}\n");
    for (text, line, cause) in [
        ("max_age = \"2d\"\n[sources.a]".into(), 1, "\"max_age\" is unknown"),
        ("\n[source.a]".into(), 2, "\"source\" is unknown"),
        (source("retierd = 2026-01-01"), 3, "\"retierd\" is unknown"),
        (source("max-age = 2"), 3, "max-age cannot be \"2\""),
        (source("max-age = 2d"), 3, "is not TOML"),
        (source("max-age = \u{201c}2d\u{201d}"), 3, "straight quotation marks"),
        (source("max-age = \"6M\""), 3, "cannot be"),
        (source("max-age = \"0d\""), 3, "cannot be"),
        (source("max-interval = \"-1d\""), 3, "cannot be"),
        (source("max-interval = \"26:00:00\""), 3, "cannot be"),
        (source("since = \"01/02/2026\""), 3, "is no date"),
        (source("since = \"2026-02-30\""), 3, "is no date"),
        (source("retired = true"), 3, "is no date"),
        (source("since = 2026-02-01\nretired = 2026-01-31"), 4, "retired is before since"),
        (source("[sources.a]"), 3, "is not TOML"),
        (source("[sources.a.example.com]"), 3, "Write [sources.\"a.example.com\"]"),
        ("[sources.10.0.0.7]\nsince = 2026-01-01".into(), 1, "Write [sources.\"10.0.0.7\"]"),
        ("[sources.\"web-*\"]".into(), 1, "cannot name a source"),
        ("sources = [\"a\"]".into(), 1, "is no table"),
        (ENTRY.replace("[[accepted]]", "[accepted]"), 2, "[[accepted]]"),
        (ENTRY.replace("code = \"signature\"\n", ""), 2, "has no code"),
        (ENTRY.replace("Z-2f8f0f", ""), 4, "is no id"),
        (ENTRY.replace("signature", "signatur"), 5, "is no finding's"),
        (ENTRY.replace("INC-1", " "), 6, "is empty"),
    ] {
        let error = load(&text).unwrap_err();
        let said = format!("{error} {}", error.hint());
        assert!(said.starts_with(&format!("line {line} of ")) && said.contains(cause), "{text}\n{said}");
    }
    assert!(load("max-age = \"2d\"\n").unwrap_err().to_string().contains("lists no source"));
}
