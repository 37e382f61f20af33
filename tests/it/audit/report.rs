//! `report --html`.

use std::collections::BTreeSet;
use std::fs;

use crate::support::{TestClock, TrailSpec, Workdir, rewrite};

const HOSTILE: &str = "\"'><script src=//example.org/x></script><img src=x onerror=y>\u{202e}";

fn page(dir: &Workdir, arguments: &[&str], code: i32) -> String {
    dir.worm(&[&["report", "--html", "page.html"], arguments].concat()).exits(code);
    fs::read_to_string(dir.path("page.html")).unwrap()
}

fn part<'a>(page: &'a str, after: &str, before: &str) -> &'a str {
    page.split_once(after).unwrap().1.split_once(before).unwrap().0
}

#[test]
fn the_verdict_never_calls_a_local_folder_locked_and_names_a_failure() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    assert!(part(&page(&dir, &[], 0), "<h2>", "</h2>").contains("locks nothing"));
    rewrite(&dir.stored(&id, "audit.jsonl"), "node-3", "node-x");
    let page = page(&dir, &[], 1);
    assert!(part(&page, "<h2>", "</h2>").starts_with("Failed"));
    assert!(part(&page, "What failed", "</table>").contains(&id));
}

#[test]
fn what_was_not_checked_follows_the_options() {
    let dir = Workdir::new();
    dir.key("key");
    dir.archive("a", &["--signing-key", "key"]);
    let unchecked = |arguments: &[&str]| {
        let page = page(&dir, arguments, 0);
        ["--quick", "--signer", "--max-age"].map(|flag| part(&page, "<h3>Not checked", "</ul>").contains(flag))
    };
    assert_eq!(unchecked(&["--quick"]), [true; 3]);
    assert_eq!(unchecked(&["--signer", "key.pub", "--max-age", "2d"]), [false; 3]);
}

#[test]
fn outside_text_stays_text_and_the_page_asks_for_nothing() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    let finding = serde_json::json!({"code": "anchor", "message": HOSTILE});
    rewrite(&dir.stored(&id, "manifest.json"), r#""findings": []"#, &format!(r#""findings": [{finding}]"#));
    fs::create_dir(dir.path("store/_matters")).unwrap();
    fs::write(dir.path("store/_matters/<script>"), "").unwrap();
    fs::remove_file(dir.stored(&id, "anchor.jsonl")).unwrap();
    fs::rename(dir.path("store"), dir.path("<img src=x>")).unwrap();
    let page = page(&dir, &["--store", "<img src=x>"], 1);

    assert!(page.contains("onerror=y") && page.contains(r"\u{202e}") && !page.contains('\u{202e}'));
    let tags: Vec<_> = page.split('<').skip(1).map(|rest| rest.split_once('>').unwrap().0).collect();
    let names: BTreeSet<_> = tags.iter().map(|tag| tag.trim_start_matches('/').split(' ').next().unwrap()).collect();
    let harmless = "!DOCTYPE html head meta title style body header section div span p h1 h2 h3 ul li a b i br bdi \
                    table caption thead tbody tr th td details summary";
    assert!(names.is_subset(&harmless.split(' ').collect()), "{names:?}");
    assert!(tags.iter().all(|tag| !tag.contains("src=") && (!tag.contains("href=") || tag.contains("href=\"#"))));
    assert!(page.contains("default-src 'none'") && !page.contains("url(") && !page.contains("@import"));
}

#[test]
fn a_thousand_bundles_are_told_by_month_with_their_gaps() {
    let dir = Workdir::new();
    let clock = TestClock::at("2025-01-01T00:00:00Z");
    for number in 0..1000 {
        let spec = TrailSpec { records: 1, closed: false, clock: clock.clone(), ..TrailSpec::default() };
        spec.write(dir.path(&format!("spool/{number:04}")));
        clock.advance(std::time::Duration::from_hours(if number == 500 { 240 } else { 8 }));
    }
    dir.worm(&["archive", "spool"]).exits(0);
    let page = page(&dir, &["--quick"], 0);
    assert!(page.contains("10 d 0 h") && page.contains("And 999 more"));
    assert_eq!(part(&page, "Bundles by month", "</table>").matches("2025-").count(), 12);
    assert_eq!(part(&page, "<details>", "</details>").matches("<tr>").count(), 1001);
    assert!(page.split_once("<details>").unwrap().0.matches("<tr>").count() < 40);
}
