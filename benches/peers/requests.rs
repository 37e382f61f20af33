//! What routine work costs in requests. No figure here depends on the build or the machine.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{ArchiveOptions, Archiver};
use praxis_worm::retention::{Clock, Policy, SystemClock};
use praxis_worm::store::{self, StoreOptions};
use praxis_worm::trail::Trail;

use crate::busy_host::{BusyHost, ship, source, start_server};
use crate::measure::{Table, endpoint, requests_of, worm};
use crate::support::block_on;

const SEGMENTS_A_DAY: u32 = 2880;

pub fn run(folder: &Path, table: &mut Table) {
    let [few, many] = [100, 1000].map(|segments| one_trail(&folder.join(segments.to_string()), segments));
    for ((work, limit, few), (.., many)) in few.into_iter().zip(many) {
        table.requests(&format!("{work}, one archived trail of 1,000 segments"), many, ("of 100", few), limit);
    }
    night_after_a_year(table);
    ten_years_of_hourly_bundles(table);
}

/// Each command, its limit and its requests. The bundle is new, so `verify` reads its bytes.
fn one_trail(folder: &Path, segments: u32) -> Vec<(&'static str, Option<f64>, f64)> {
    let url = format!("s3://requests-{:016x}", fastrand::u64(..));
    worm(&["init", "--store", &url]).run();
    let mut options = StoreOptions::default();
    options.endpoint = Some(endpoint());
    let archiver = Archiver::new(block_on(store::open(&url, &options)).unwrap(), Policy::default());
    let mut writer = start_server(folder, Arc::new(SystemClock));
    ship(&archiver, folder, &mut writer, segments, || ());
    writer.close().unwrap();
    let bundle = block_on(archiver.archive(&Trail::at(folder), &source(), &ArchiveOptions::default())).unwrap();
    let page = folder.join("report.html").display().to_string();
    let commands: [(_, &[&str], _); 6] = [
        ("`verify`", &["verify"], None),
        ("`verify --spread 30`", &["verify", "--spread", "30"], Some(30.0)),
        ("`list`", &["list"], Some(12.0)),
        ("`renew --yes`", &["renew", "--yes", "--source", "host"], Some(15.0)),
        ("`report` on another period", &["report", "--html", &page, "--until", "2020-01-01"], Some(30.0)),
        ("`hold BUNDLE --name m`", &["hold", bundle.id.as_str(), "--name", "m"], Some(45.0)),
    ];
    let count = |arguments: &[&str]| requests_of(worm(&[arguments, &["--store", &url]].concat()));
    commands.into_iter().map(|(work, arguments, limit)| (work, limit, count(arguments))).collect()
}

/// In memory. Older days have few segments, since the rows above show that their number does not matter. The worst
/// night comes just before a rotation, when the live trail has a whole day's.
fn night_after_a_year(table: &mut Table) {
    let host = BusyHost::new(365, 365);
    for day in 1..=365 {
        let began = host.clock.now();
        host.archived(if day == 365 { SEGMENTS_A_DAY } else { 9 });
        host.clock
            .advance(Duration::from_hours(24).saturating_sub(host.clock.now().duration_since(began).unsigned_abs()));
    }
    let night = || f64::from(host.cost(|| assert!(host.nightly().ok)));
    let without = night();
    let mut live = None;
    let watching = f64::from(host.cost(|| live = Some(host.watched(SEGMENTS_A_DAY))));
    table.requests(
        "`verify --spread 30` after a year, with a day's live segments",
        night(),
        ("with none", without),
        Some(30_000.0),
    );
    let (folder, writer) = live.unwrap();
    writer.close().unwrap();
    let archiving = f64::from(host.cost(|| host.archive(&folder)));
    table.requests("`archive` of that day's trail", archiving, ("watching it", watching), None);
}

/// In memory, after a day of real bundles on top of the keys of ten years.
fn ten_years_of_hourly_bundles(table: &mut Table) {
    let host = BusyHost::new(3650, 3650);
    host.add_hourly_keys("3650d", 87_600);
    let hourly = |_| {
        host.clock.advance(Duration::from_hours(1));
        host.cost(|| host.archive(&host.closed()))
    };
    let mut day = (0..30).map(hourly).skip(6).collect::<Vec<_>>();
    day.sort_unstable();
    let [usual, daily] = [day[day.len() - 2], day[day.len() - 1]].map(f64::from);
    table.requests("`archive` after ten years of hourly bundles", usual, ("once a day", daily), Some(30.0));
}
