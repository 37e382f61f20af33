//! RFC 3161 tokens, and the certificates that a manifest carries for them.

use std::fs;
use std::sync::LazyLock;

use cms::content_info::ContentInfo;
use cms::signed_data::SignedData;
use der::asn1::{AnyRef, ObjectIdentifier};
use der::oid::db::{rfc5911, rfc5912};
use der::{Decode, SliceReader};
use memchr::memmem;
use x509_tsp::TstInfo;

use praxis_worm::Digest;
use praxis_worm::fuzzing::{check_token, leaf_hash, parse_authorities};
use praxis_worm::trail::Authorities;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/timestamps");
const LOG: &[u8] = include_bytes!("../../../tests/fixtures/timestamps/log.jsonl");
const TST_INFO: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.1.4");

static ROOT: LazyLock<Digest> = LazyLock::new(|| leaf_hash(LOG.trim_ascii_end()));
static AUTHORITIES: LazyLock<Authorities> =
    LazyLock::new(|| parse_authorities(str::from_utf8(&fixtures("pem").concat()).unwrap()).unwrap().0);
static SIGNED: LazyLock<Vec<Vec<u8>>> =
    LazyLock::new(|| fixtures("der").iter().map(|der| signed_statement(der)).collect());

fn fixtures(extension: &str) -> Vec<Vec<u8>> {
    let paths = fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|own| own == extension))
        .map(|path| fs::read(path).unwrap())
        .collect()
}

/// The input is read as a token and as a PEM file.
pub fn check(bytes: &[u8]) {
    let root = hex::decode(ROOT.to_string()).unwrap();
    let is_accepted = check_token(&Authorities::default(), bytes, &ROOT).is_ok();
    if is_accepted {
        assert!(memmem::find(bytes, &root).is_some());
        assert!(check_token(&Authorities::default(), bytes, &Digest::of(b"another root")).is_err());
    }
    // `x509_tsp` refuses some good tokens, but where it reads one the two must agree.
    if let Some(info) = statement_in(bytes).and_then(|statement| TstInfo::from_der(&statement).ok()) {
        let imprint = info.message_imprint;
        assert_eq!(
            is_accepted,
            imprint.hash_algorithm.oid == rfc5912::ID_SHA_256 && imprint.hashed_message.as_bytes() == root
        );
    }
    if check_token(&AUTHORITIES, bytes, &ROOT).is_ok() {
        assert!(is_accepted && SIGNED.iter().any(|statement| memmem::find(bytes, statement).is_some()));
    }

    if let Some((authorities, pem)) = str::from_utf8(bytes).ok().and_then(parse_authorities) {
        // `verify` must trust what `archive` did, from the manifest alone.
        let (again, _) = parse_authorities(&pem.unwrap()).unwrap();
        assert_eq!(format!("{again:?}"), format!("{authorities:?}"));
    }
}

/// The `TSTInfo`, as `cms` alone finds it.
fn statement_in(token: &[u8]) -> Option<Vec<u8>> {
    let info = ContentInfo::from_der(token).ok().filter(|info| info.content_type == rfc5911::ID_SIGNED_DATA)?;
    let content = info.content.decode_as::<SignedData>().ok()?.encap_content_info;
    Some(content.econtent.filter(|_| content.econtent_type == TST_INFO)?.value().into())
}

/// The `TSTInfo` of a genuine token. `cms` cannot read them all, so it is found behind the first mention of its type.
fn signed_statement(token: &[u8]) -> Vec<u8> {
    let start = memmem::find(token, TST_INFO.as_bytes()).unwrap() + TST_INFO.as_bytes().len();
    let tagged = AnyRef::decode(&mut SliceReader::new(&token[start..]).unwrap()).unwrap();
    AnyRef::from_der(tagged.value()).unwrap().value().into()
}
