//! Keys and signers files as other tools write them.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use praxis_worm::bundle::{Signers, SigningKey};
use ssh_key::private::Ed25519Keypair;
use ssh_key::{HashAlg, PrivateKey};

use crate::support::Workdir;

const COLLEAGUE: &str = "ssh-rsa AAAAB3NzaC1yc2EAAAADAQABAAAAAQE=";

/// Lines, with `KEY` for the key, under which OpenSSH accepts a signature by `ops` in our namespace.
pub const TRUSTING: &[&str] = &[
    "ops\tKEY a comment",
    r#""Jane Doe,ops" KEY"#,
    "CN=ops,ops KEY",
    r#"* NAMESPACES="git,praxis-worm" KEY"#,
    r#"ops namespaces="a b,praxis-*" KEY"#,
    r#"ops namespaces="*s?worm" KEY"#,
    r#"ops valid-after="20200101",valid-before="209901011230Z" KEY"#,
    r#"ops namespaces="*,!git" KEY"#,
    r#"ops namespaces="a\"b,praxis-worm" KEY"#,
];

/// Lines that are for something else.
pub const SKIPPED: &[&str] = &[
    r#"ops namespaces="git" KEY"#,
    r#"ops namespaces="git, praxis-worm" KEY"#,
    r#"ops namespaces="*,!praxis*" KEY"#,
    r#"ops namespaces="!git" KEY"#,
    r#"ops namespaces="praxis?" KEY"#,
    r#"namespaces="git" KEY"#,
    "ops cert-authority KEY",
    "!ops KEY",
];

/// Lines that OpenSSH does not trust either, and what is said of each.
pub const REFUSED: &[(&str, &str)] = &[
    (r#"ops valid_before="20200101" KEY"#, "unknown option \"valid_before\""),
    (r#"valid_before="20200101" KEY"#, "unknown option"),
    (r#"ops namespaces="praxis-worm",expires="20200101" KEY"#, "unknown option \"expires\""),
    (r#"ops namespace="git" KEY"#, "unknown option"),
    ("ops revoked KEY", "unknown option"),
    (r#"ops valid-before="2099-01-01" KEY"#, "must give valid-before as"),
    (r#"ops valid-before="20991301" KEY"#, "must give valid-before as"),
    ("ops valid-after=20200101 KEY", "quotation marks"),
    (r#"ops valid-after="20200101",valid-after="20210101" KEY"#, "twice"),
    (r#"ops valid-after="20990101",valid-before="20200101" KEY"#, "not later"),
    (r#"ops namespaces="praxis-worm" valid-before="20200101" KEY"#, "commas"),
    (r#"ops namespaces="praxis-worm",namespaces="git" KEY"#, "twice"),
    ("ops namespaces=praxis-worm KEY", "must quote"),
    (r#"ops namespaces="praxis-worm KEY"#, "not closed"),
    (r#"ops namespaces="praxis-worm", KEY"#, "no option after it"),
    ("@revoked KEY", "@revoked"),
    ("ops ssh-ed25519 AAAAC3NzaC1lZDI1NTE5", "cut short"),
];

fn fields(parts: &[&[u8]]) -> Vec<u8> {
    parts.iter().flat_map(|part| [&u32::try_from(part.len()).unwrap().to_be_bytes(), *part].concat()).collect()
}

/// A key in OpenSSH's format, with the public half of the seed `[7; 32]`.
fn openssh(seed: [u8; 32], comment: &[u8], padding: u8) -> Vec<u8> {
    let public = Ed25519Keypair::from_seed(&[7; 32]).public.0;
    let pair = fields(&[b"ssh-ed25519", &public, &[seed, public].concat(), comment]);
    let private = [vec![1; 8], pair, (1..=padding).collect()].concat();
    let halves = fields(&[&fields(&[b"ssh-ed25519", &public]), &private]);
    [b"openssh-key-v1\0".to_vec(), fields(&[b"none", b"none", b""]), vec![0, 0, 0, 1], halves].concat()
}

fn armoured(label: &str, bytes: &[u8], columns: usize) -> String {
    let text = BASE64.encode(bytes);
    let lines: Vec<_> = text.as_bytes().chunks(columns).map(String::from_utf8_lossy).collect();
    format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
}

fn load_key(text: &str) -> praxis_worm::Result<SigningKey> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    SigningKey::load(file)
}

#[test]
fn a_private_key_is_the_same_however_it_is_wrapped_padded_or_commented() {
    let fingerprint = PrivateKey::from(Ed25519Keypair::from_seed(&[7; 32])).fingerprint(HashAlg::Sha256);
    let key = |comment: &[u8], padding, columns| {
        armoured("OPENSSH PRIVATE KEY", &openssh([7; 32], comment, padding), columns)
    };
    let pkcs8 = hex::decode(format!("302e020100300506032b657004220420{}", "07".repeat(32))).unwrap();
    for text in [
        key(b"", 5, 76),
        key(b"", 5, 64),
        key(b"", 5, 1000),
        key(b"", 13, 70),
        key(b"M\xfcller", 7, 70),
        key(b"", 5, 70).replace('\n', " "),
        format!("The archiver's key\r\n{}", key(b"", 5, 70).replace('\n', "\r\n  ")),
        armoured("PRIVATE KEY", &pkcs8, 64),
    ] {
        assert_eq!(format!("{:?}", load_key(&text).unwrap()), format!("SigningKey({fingerprint})"), "{text}");
    }
}

#[test]
fn a_file_that_is_not_one_whole_key_is_refused_with_its_cause() {
    let key = |seed| armoured("OPENSSH PRIVATE KEY", &openssh(seed, b"", 5), 70);
    for (text, cause) in [
        (key([8; 32]), "damaged"),
        (key([7; 32])[..200].into(), "cut short"),
        (key([7; 32]).repeat(2), "more than one key"),
        (armoured("ENCRYPTED PRIVATE KEY", b"x", 64), "passphrase"),
        (armoured("RSA PRIVATE KEY", b"x", 64), "not an Ed25519 key"),
        (armoured("PUBLIC KEY", b"x", 64), "public key"),
        ("PuTTY-User-Key-File-3: ssh-ed25519\n".into(), "puttygen"),
    ] {
        assert!(load_key(&text).unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn a_signers_line_is_trusted_skipped_or_refused() {
    let dir = Workdir::new();
    let (key, other) = (dir.key("key"), dir.key("other"));
    dir.archive("a", &["--signing-key", "key"]);
    let write = |line: &str| {
        fs::write(dir.path("signers"), format!("{other}\n{}\n", line.replace("KEY", &key))).unwrap();
    };
    let verify = || dir.worm(&["verify", "--signer", "signers"]);
    for line in TRUSTING {
        write(line);
        assert_eq!(verify().exits(0).stderr, "", "{line}");
    }
    for line in SKIPPED {
        write(line);
        verify().exits(1).says("line 2 of signers is skipped").says("not among the signers");
    }
    for (line, cause) in REFUSED {
        write(line);
        let message = Signers::load(dir.path("signers")).unwrap_err().to_string();
        assert!(message.starts_with("line 2 of") && message.contains(cause), "{line}: {message}");
    }
    write(r#"ops KEY valid-before="20200101""#);
    verify().exits(0).says("only a comment");
}

#[test]
fn a_colleagues_key_of_another_type_is_skipped_with_a_warning_by_every_command() {
    let dir = Workdir::new();
    let key = dir.key("key");
    let id = dir.archive("a", &["--signing-key", "key"]);
    let colleague = format!("ann valid-before=\"20200101\" {COLLEAGUE}\n");
    fs::write(dir.path("signers"), format!("{colleague}ops {key}\n")).unwrap();
    for command in [&["verify"][..], &["search"], &["prove", &id, "--record", "1"], &["report", "--html", "page"]] {
        let outcome = dir.worm(&[command, &["--signer", "signers"]].concat()).exits(0);
        outcome.says("line 1 of signers is skipped: its key is ssh-rsa");
    }
    fs::write(dir.path("signers"), colleague).unwrap();
    dir.worm(&["verify", "--signer", "signers"]).exits(2).says("holds no public key").says("ssh-rsa");
}
