//! All output. Text from a trail or a bucket never reaches the terminal raw.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::sync::Arc;

use comfy_table::{Table, presets};
use praxis_worm::{Error, ErrorKind};
use serde::Serialize;
use serde_json::json;
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use super::progress::Bar;
use super::{DONE, Exit, words};

/// Control characters, and invisible ones that reorder or hide text.
fn is_unsafe(character: char) -> bool {
    use GeneralCategory::{Control, Format, LineSeparator, ParagraphSeparator};
    // The two joiners are part of ordinary spelling in several scripts.
    matches!(character.general_category(), Control | Format | LineSeparator | ParagraphSeparator)
        && !matches!(character, '\u{200c}' | '\u{200d}')
}

/// `text` with every unsafe character spelt out.
pub fn visible(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) { out.extend(character.escape_default()) } else { out.push(character) }
    }
    out
}

/// JSON leaves DEL, the C1 controls and format characters raw; escaping them does not change its value.
pub fn visible_json(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    for character in json.chars() {
        if character < '\u{7f}' || !is_unsafe(character) {
            out.push(character);
            continue;
        }
        for unit in character.encode_utf16(&mut [0; 2]) {
            let _ = write!(out, "\\u{unit:04x}");
        }
    }
    out
}

pub struct Printer {
    json: bool,
    bar: Arc<Bar>,
    stdout_failed: Cell<bool>,
    /// The warnings so far, if none is to be repeated.
    warned: RefCell<Option<HashSet<String>>>,
}

impl Printer {
    pub fn new(json: bool) -> Self {
        Self { json, bar: Arc::new(Bar::new()), stdout_failed: Cell::new(false), warned: RefCell::default() }
    }

    pub fn wants_json(&self) -> bool {
        self.json
    }

    /// For progress, and for lines that other threads print.
    pub fn bar(&self) -> Arc<Bar> {
        self.bar.clone()
    }

    /// Prints a command's result: as JSON, or else by `in_words`.
    pub fn result(&self, value: &impl Serialize, in_words: impl FnOnce()) {
        if self.json { self.document(value) } else { in_words() }
    }

    pub fn document(&self, value: &impl Serialize) {
        match serde_json::to_string_pretty(value) {
            Ok(json) => self.raw(format!("{}\n", visible_json(&json)).as_bytes()),
            Err(cause) => self.lose_output(&cause),
        }
    }

    pub fn line(&self, text: &str) {
        self.raw(format!("{}\n", visible(text)).as_bytes());
    }

    /// Like `line`, within 100 columns.
    pub fn paragraph(&self, text: &str) {
        for line in words::wrap(text) {
            self.line(&line);
        }
    }

    /// Like `aside`, within 100 columns.
    pub fn paragraph_aside(&self, text: &str) {
        for line in words::wrap(text) {
            self.aside(&line);
        }
    }

    pub fn table<const N: usize>(&self, header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
        let mut table = Table::new();
        table
            .load_preset(presets::NOTHING)
            .set_header(header)
            .add_rows(rows.into_iter().map(|row| row.map(|cell| visible(&cell))));
        for column in table.column_iter_mut() {
            column.set_padding((0, 2));
        }
        self.raw(format!("{}\n", table.trim_fmt()).as_bytes());
    }

    /// Our own text, or text that is made safe already.
    pub fn raw(&self, bytes: &[u8]) {
        self.bar.clear();
        let mut stdout = io::stdout().lock();
        self.note_written(stdout.write_all(bytes).and_then(|()| stdout.flush()));
    }

    /// Takes the outcome of a write to stdout.
    pub fn note_written(&self, outcome: io::Result<()>) {
        match outcome {
            // A reader such as `head` has seen enough; the exit code still stands.
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => self.lose_output(&cause),
            _ => {}
        }
    }

    fn lose_output(&self, cause: &dyn std::fmt::Display) {
        if !self.stdout_failed.replace(true) {
            let file = std::fs::read_link("/proc/self/fd/1").ok().filter(|path| path.is_file());
            let place = file.map(|path| format!("; {} is incomplete", path.display())).unwrap_or_default();
            self.aside(&format!("error: cannot write the output: {cause}{place}"));
        }
    }

    /// A line on stderr.
    pub fn aside(&self, text: &str) {
        self.bar.say(text);
    }

    /// For a command whose steps each find the same things to warn of.
    pub fn repeat_no_warning(&self) {
        self.warned.replace(Some(HashSet::new()));
    }

    pub fn warn(&self, text: &str) {
        if self.warned.borrow_mut().as_mut().is_none_or(|warned| warned.insert(text.into())) {
            self.aside(&format!("warning: {text}"));
        }
    }

    pub fn warn_all<'a>(&self, warnings: impl IntoIterator<Item = &'a String>) {
        for warning in warnings {
            self.warn(warning);
        }
    }

    /// Tells of an error on stderr, where the command goes on or has more to print.
    pub fn error(&self, error: &Error) -> Exit {
        self.aside(&format!("error: {error}"));
        self.aside(&format!("  {}", error.hint()));
        error.kind().exit_code()
    }

    /// Tells of the error that ends the command.
    pub fn failure(&self, error: &Error) -> Exit {
        if self.json {
            self.document(&json!({"error": error}));
        }
        self.error(error)
    }

    /// A result that could not be written is no success.
    pub fn finish(&self, exit: Exit) -> Exit {
        self.bar.clear();
        if exit == DONE && self.stdout_failed.get() { ErrorKind::Disk.exit_code() } else { exit }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_spelt_out() {
        let text = "a\u{1b}[2J\n\u{9b}\u{202e}é";
        assert_eq!(visible(text), r"a\u{1b}[2J\n\u{9b}\u{202e}é");
        let json = visible_json(&json!(text).to_string());
        assert_eq!(json, r#""a\u001b[2J\n\u009b\u202eé""#);
    }
}
