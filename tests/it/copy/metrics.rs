//! What a nightly `copy` tells Prometheus.

use std::fs;

use crate::support::Workdir;

#[test]
fn a_hold_on_which_the_stores_differ_is_in_the_metrics_until_it_is_settled() {
    let dir = Workdir::new();
    let differs = |more: &[&str]| {
        dir.worm(&[&["copy", "--to", "./mirror", "--metrics", "copy.prom"], more].concat()).exits(0);
        let series = r#"praxis_worm_finding_codes{command="copy",code="holds-differ",severity="warning"} 1"#;
        fs::read_to_string(dir.path("copy.prom")).unwrap().lines().any(|line| line == series)
    };
    dir.archive("trail", &[]);
    dir.worm(&["hold", "--name", "case", "--since", "2020-01-01"]).exits(0);
    assert!(!differs(&[]));

    dir.worm(&["hold", "--name", "case", "--release", "--yes"]).exits(0);
    assert!(differs(&[]));
    assert!(differs(&[]), "the second night has nothing to copy, and must still warn");

    assert!(!differs(&["--release-holds"]));
    assert!(!differs(&[]));
}
