//! The progress bar, drawn only on a terminal and only for work that takes a while.

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};

use indicatif::{ProgressBar, ProgressStyle};
use praxis_worm::archive::Progress;

use super::print::visible;

/// Less is over before a bar could be read.
const WORTH_A_BAR: u64 = 4 << 20;

#[derive(Debug)]
pub struct Bar {
    bar: ProgressBar,
    expected: AtomicU64,
    done: AtomicU64,
}

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} checked and moved, {bytes_per_sec}");
        let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { bar, expected: AtomicU64::new(0), done: AtomicU64::new(0) }
    }

    pub fn clear(&self) {
        if self.bar.length().is_some() {
            self.bar.finish_and_clear();
        }
    }

    /// Prints a line on stderr, above the bar.
    pub fn say(&self, text: &str) {
        let line = format!("{}\n", visible(text));
        // There is nowhere left to report that stderr fails.
        let write = || drop(std::io::stderr().write_all(line.as_bytes()));
        if self.bar.length().is_some() { self.bar.suspend(write) } else { write() }
    }
}

impl Progress for Bar {
    fn expect(&self, bytes: u64) {
        let expected = self.expected.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes);
        if expected >= WORTH_A_BAR && !self.bar.is_finished() {
            self.bar.set_length(expected);
        }
    }

    fn advance(&self, bytes: u64) {
        let done = self.done.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes);
        if self.bar.length().is_some() && !self.bar.is_finished() {
            self.bar.set_position(done);
        }
    }

    fn alarm(&self, message: &str) {
        self.say(&format!(
            "ALARM: {message}. Leave the files as they are, save what was shipped with `praxis-worm recover --to DIR`, and follow procedure 2 of the runbook."
        ));
    }
}
