//! The manual's pages agree with each other and with the settings.

use std::fs;
use std::path::{Path, PathBuf};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

fn pages() -> Vec<PathBuf> {
    let checkout = Path::new(CHECKOUT);
    let files = ["", "docs", "deploy", "localstack"].into_iter().flat_map(|dir| checkout.join(dir).read_dir().unwrap());
    files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some_and(|end| end == "md")).collect()
}

/// As GitHub derives them from the headings.
fn anchors(page: &str) -> Vec<String> {
    let prose = page.split("```").step_by(2).flat_map(str::lines);
    let headings = prose.filter(|line| line.starts_with('#')).map(|line| line.trim_start_matches(['#', ' ']));
    let is_dropped = |letter: char| !letter.is_alphanumeric() && !"-_ ".contains(letter);
    headings.map(|heading| heading.to_lowercase().replace(is_dropped, "").replace(' ', "-")).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut followed = 0;
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let has_anchor = || anchors(&fs::read_to_string(&target).unwrap()).iter().any(|one| one == anchor);
            assert!(target.exists() && (anchor.is_empty() || has_anchor()), "{}: {link} is dead", page.display());
            followed += 1;
        }
    }
    assert!(followed > 0);
}

#[test]
fn every_alert_names_its_source_and_links_to_a_numbered_procedure() {
    let headings = anchors(include_str!("../../../docs/runbook.md"));
    for rule in include_str!("../../../deploy/prometheus/alerts.yml").split("- alert: ").skip(1) {
        let (_, url) = rule.split_once("runbook_url:").unwrap_or_else(|| panic!("{rule}"));
        let words = url.split("\n\n").next().unwrap().split(['#', '}', '{', '\n']);
        let links: Vec<_> = words.filter(|word| word.starts_with(|first: char| first.is_ascii_digit())).collect();
        assert!(!links.is_empty() && links.iter().all(|link| headings.iter().any(|one| one == link)), "{rule}");
        assert!(rule.contains("$labels.source"), "{rule}");
    }
}

#[test]
fn every_setting_has_a_row() {
    let known = include_str!("../../../src/cli/environment.rs").split_once("const KNOWN").unwrap().1;
    let names: Vec<_> = known.split_once("];").unwrap().0.split('"').skip(1).step_by(2).collect();
    assert!(names.contains(&"PRAXIS_WORM_STORE"));
    for name in names {
        assert!(include_str!("../../../docs/configuration.md").contains(&format!("\n| `{name}` |")), "{name}");
    }
}
