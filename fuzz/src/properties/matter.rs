//! A stored matter, its release, and the name of their folder.

use praxis_worm::Digest;
use praxis_worm::fuzzing::{FORMAT, Matter, MatterRelease, parse_folder};
use serde_json::to_vec;

/// The input is read as a matter and as a release.
pub fn check(bytes: &[u8]) {
    check_matter(bytes);
    check_release(bytes);
}

fn check_matter(bytes: &[u8]) {
    let Ok(unchecked) = serde_json::from_slice::<Matter>(bytes) else { return };
    let folder = unchecked.folder(&Digest::of(bytes));
    let Some(matter) = Matter::parse(bytes, &folder) else {
        assert!(unchecked.format != FORMAT || Matter::check_name(&unchecked.name).is_err());
        return;
    };
    assert!(!matter.name.is_empty() && !matter.name.contains(char::is_control));
    assert!(Matter::parse(&[bytes, b" "].concat(), &folder).is_none());

    // Writers go by the listing. A folder that states less than its matter would let a bundle arrive unheld.
    let (source, period) = parse_folder(&folder).expect("its own folder is read");
    assert_eq!(source, matter.source);
    assert!(period.contains(matter.period), "{folder} {:?}", matter.period);

    let written = to_vec(&matter).unwrap();
    let again = Matter::parse(&written, &matter.folder(&Digest::of(&written))).unwrap();
    assert_eq!((again.period, to_vec(&again).unwrap()), (matter.period, written));
}

fn check_release(bytes: &[u8]) {
    let Ok(unchecked) = serde_json::from_slice::<MatterRelease>(bytes) else { return };
    let other = Digest::of(unchecked.matter_sha256.to_string().as_bytes());
    assert!(MatterRelease::parse(bytes, &other).is_none());
    let release = MatterRelease::parse(bytes, &unchecked.matter_sha256);
    assert_eq!(release.is_some(), unchecked.format == FORMAT);
    if let Some(release) = release {
        let again = MatterRelease::parse(&to_vec(&release).unwrap(), &release.matter_sha256).unwrap();
        assert_eq!((again.at, again.reason), (release.at, release.reason));
    }
}
