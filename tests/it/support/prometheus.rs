//! Replays metrics files that the command wrote through the shipped rules, with promtool.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use praxis_worm::retention::{Clock, SystemClock};
use serde_json::{Value, json};

/// Minutes between two scrapes, and between two evaluations.
const STEP: i64 = 5;
pub const HOUR: i64 = 60;
pub const DAY: i64 = 24 * HOUR;

/// What a host's textfile folder held over time. Times are minutes since `start`.
#[derive(Clone)]
pub struct Scrapes {
    start: i64,
    texts: BTreeMap<i64, String>,
}

impl Scrapes {
    pub fn starting_now() -> Self {
        Self::starting_at(0)
    }

    /// Starts so many minutes from now.
    pub fn starting_at(minute: i64) -> Self {
        Self { start: SystemClock.now().as_second() + 60 * minute, texts: BTreeMap::new() }
    }

    /// From `minute` on, each scrape sees what the folder holds now.
    pub fn take(&mut self, minute: i64, folder: &Path) -> &str {
        let files = super::names(folder).into_iter().map(|name| folder.join(name));
        let files = files.filter(|path| path.extension().is_some_and(|extension| extension == "prom"));
        self.texts.insert(minute, files.filter_map(|path| fs::read_to_string(path).ok()).collect());
        &self.texts[&minute]
    }

    #[track_caller]
    pub fn replacing(&self, from: &str, to: &str) -> Self {
        assert!(self.texts.values().any(|text| text.contains(from)), "no {from} in {:?}", self.texts);
        let texts = self.texts.iter().map(|(minute, text)| (*minute, text.replace(from, to)));
        Self { start: self.start, texts: texts.collect() }
    }

    fn values_at(&self, minute: i64) -> BTreeMap<&str, i64> {
        let text = self.texts.range(..=minute).next_back().map_or("", |(_, text)| text);
        let samples = text.lines().filter(|line| !line.starts_with('#')).map(|line| line.rsplit_once(' ').unwrap());
        // promtool's clock starts at 0.
        let origin = |series: &str| if series.contains("_timestamp_seconds{") { self.start } else { 0 };
        samples.map(|(series, value)| (series, value.parse::<i64>().unwrap() - origin(series))).collect()
    }

    /// Demands that exactly these alerts fire at some time between the two minutes.
    #[track_caller]
    pub fn assert_fire(&self, period: [i64; 2], alerts: &[&str]) {
        self.assert_groups(
            period,
            "alertname",
            alerts.iter().map(|name| format!("{{alertname=\"PraxisWorm{name}\"}}")),
        );
    }

    /// Likewise, with each alert as `NAME`, `NAME SOURCE` or `NAME SOURCE CODE`.
    #[track_caller]
    pub fn assert_fire_for(&self, period: [i64; 2], alerts: &[&str]) {
        let labels = |alert: &&str| {
            let alert = format!("PraxisWorm{alert}");
            let pairs = ["alertname", "source", "code"].iter().zip(alert.split(' '));
            format!("{{{}}}", pairs.map(|(name, value)| format!("{name}=\"{value}\"")).collect::<Vec<_>>().join(","))
        };
        self.assert_groups(period, "alertname, source, code", alerts.iter().map(labels));
    }

    /// Demands that one alert of this name fires at `minute`, with exactly these labels and annotations.
    #[track_caller]
    pub fn assert_says(&self, minute: i64, name: &str, labels: &Value, annotations: &Value) {
        let expected = [json!({"exp_labels": labels, "exp_annotations": annotations})];
        let test = json!({"alertname": format!("PraxisWorm{name}"), "eval_time": format!("{minute}m"), "exp_alerts": expected});
        self.replay(minute, "alert_rule_test", &test);
    }

    #[track_caller]
    fn assert_groups(&self, [from, until]: [i64; 2], by: &str, groups: impl Iterator<Item = String>) {
        let expected: Vec<_> = groups.map(|labels| json!({"labels": labels, "value": 1})).collect();
        let query = format!("group by ({by}) (count_over_time(ALERTS{{alertstate=\"firing\"}}[{}m1s]))", until - from);
        self.replay(
            until,
            "promql_expr_test",
            &json!({"expr": query, "eval_time": format!("{until}m"), "exp_samples": expected}),
        );
    }

    #[track_caller]
    fn replay(&self, until: i64, kind: &str, check: &Value) {
        let scrapes: Vec<_> = (0..=until / STEP).map(|step| self.values_at(step * STEP)).collect();
        let names: BTreeSet<_> = scrapes.iter().flat_map(BTreeMap::keys).collect();
        let series = names.into_iter().map(|name| {
            let values = scrapes.iter().map(|scrape| scrape.get(name).map_or("stale".into(), ToString::to_string));
            json!({"series": name.replacen('{', "{instance=\"a\",", 1), "values": values.collect::<Vec<_>>().join(" ")})
        });
        let test = json!({
            "rule_files": [concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/prometheus/alerts.yml")],
            "evaluation_interval": format!("{STEP}m"),
            "tests": [{
                "interval": format!("{STEP}m"),
                "input_series": series.collect::<Vec<_>>(),
                kind: [check],
            }],
        });
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, test.to_string()).unwrap();
        let output = Command::new("promtool").args(["test", "rules"]).arg(file.path()).output().expect("promtool");
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{said}\n{}", self.texts.values().next_back().map_or("", |text| text));
    }
}
