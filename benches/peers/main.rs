//! praxis-worm beside its peers, on the same input in the same run. Start it with `benches/run`.

#[path = "../../tests/it/audit/busy_host.rs"]
mod busy_host;
mod copy;
mod fleet;
mod growth;
mod input;
mod large;
mod measure;
#[path = "../../tests/it/proxy/mod.rs"]
mod proxy;
mod requests;
mod spool;
mod support;

use std::path::Path;
use std::process::ExitCode;

use measure::Table;

type Part = fn(&Path, &mut Table);

fn main() -> ExitCode {
    let chosen: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts: [(&str, Part); 6] = [
        ("large", large::run),
        ("copy", copy::run),
        ("growth", growth::run),
        ("spool", spool::run),
        ("fleet", fleet::run),
        ("requests", requests::run),
    ];
    assert!(
        chosen.iter().all(|name| parts.iter().any(|(part, _)| part == name)),
        "choose among large, copy, growth, spool, fleet and requests"
    );
    let mut table = Table::start();
    for (_, run) in parts.iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|one| one == name)) {
        run(tempfile::tempdir().unwrap().path(), &mut table);
    }
    if table.all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
