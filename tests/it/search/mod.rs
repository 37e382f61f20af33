//! `search` and `status`, and output that fits a terminal.

mod command;
mod overlaps;
mod status;
mod trust;
mod width;

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use praxis_worm::archive::{Auditor, SearchOptions, Searched, Selection};
use serde_json::Value;

use crate::support::{FILES, block_on};

/// The matches as JSON, and the account of the search.
fn search(auditor: &Auditor, selection: &Selection, options: &SearchOptions) -> (Vec<Value>, Searched) {
    let mut matches = Vec::new();
    let searched = block_on(auditor.search(selection, options, |found| {
        matches.push(serde_json::to_value(found).unwrap());
        ControlFlow::Continue(())
    }));
    (matches, searched.unwrap())
}

pub fn everything(auditor: &Auditor) -> (Vec<Value>, Searched) {
    search(auditor, &Selection::default(), &SearchOptions::default())
}

pub fn lines_in(matches: &[Value]) -> Vec<&str> {
    matches.iter().map(|found| found["line"].as_str().unwrap()).collect()
}

pub fn log_lines(folder: &Path) -> Vec<String> {
    fs::read_to_string(folder.join(FILES[0])).unwrap().lines().map(String::from).collect()
}

/// The exit code of each failure.
fn failures(searched: &Searched) -> Vec<u8> {
    searched.not_searched.iter().filter_map(|skipped| Some(skipped.error.as_ref()?.kind().exit_code())).collect()
}
