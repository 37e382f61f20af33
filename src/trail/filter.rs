//! Decides whether a line is one that a search wants, and parses it only if its bytes allow that.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;
use memchr::memchr;
use memchr::memmem::Finder;

use super::record::Record;
use super::{Condition, json};

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Fit {
    Yes,
    No,
    /// It is not JSON, so it has no fields to compare, but its bytes do not rule it out.
    Unknown,
}

#[derive(Default)]
pub struct Filter {
    pub text: Option<Text>,
    pub conditions: Vec<Condition>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub fields: Fields,
}

/// Which of the conditions' fields some line has had, so that a misspelt one does not pass for "no match".
#[derive(Default)]
pub struct Fields(Vec<(Condition, AtomicBool)>);

impl Fields {
    pub fn of(conditions: &[Condition]) -> Self {
        Self(conditions.iter().map(|condition| (condition.clone(), AtomicBool::new(false))).collect())
    }

    /// Those that no line has had so far.
    pub fn absent(&self) -> Vec<String> {
        self.unseen().map(|(condition, _)| condition.field().into()).collect()
    }

    fn unseen(&self) -> impl Iterator<Item = &(Condition, AtomicBool)> {
        self.0.iter().filter(|(_, is_seen)| !is_seen.load(Ordering::Relaxed))
    }

    fn look_in(&self, line: &[u8]) {
        for (_, is_seen) in self.unseen().filter(|(condition, _)| condition.has_field(line)) {
            is_seen.store(true, Ordering::Relaxed);
        }
    }
}

/// A literal, to be found in a line as it is written or as it reads.
pub struct Text {
    finder: Finder<'static>,
    ignore_case: bool,
}

impl Filter {
    pub fn fit(&self, line: &[u8]) -> Fit {
        self.fields.look_in(line);
        let has_escapes = memchr(b'\\', line).is_some();
        let is_spelt = has_escapes || self.conditions.iter().all(|condition| condition.is_spelt_in(line));
        let has_text = |text: &Text| text.is_in(line) || (has_escapes && text.is_in(&json::unescape(line)));
        if !is_spelt || !self.text.as_ref().is_none_or(has_text) {
            return Fit::No;
        }
        if self.conditions.iter().any(|condition| condition.holds_for(line) == Some(false)) {
            return Fit::No;
        }
        if self.conditions.is_empty() && self.since.is_none() && self.until.is_none() {
            return Fit::Yes;
        }
        match Record::parse(line) {
            None if !self.conditions.is_empty() => Fit::Unknown,
            // A line that has no time is shown, since it may be of the period.
            record if record.as_ref().and_then(Record::time).is_none_or(|time| self.is_in_period(time)) => Fit::Yes,
            _ => Fit::No,
        }
    }

    fn is_in_period(&self, time: Timestamp) -> bool {
        self.since.is_none_or(|since| since <= time) && self.until.is_none_or(|until| time <= until)
    }
}

impl Text {
    pub fn new(text: &str, ignore_case: bool) -> Self {
        Self { finder: Finder::new(&compared(text.as_bytes(), ignore_case)).into_owned(), ignore_case }
    }

    fn is_in(&self, line: &[u8]) -> bool {
        self.finder.find(&compared(line, self.ignore_case)).is_some()
    }
}

fn compared(text: &[u8], ignore_case: bool) -> Cow<'_, [u8]> {
    if !ignore_case {
        return text.into();
    }
    if text.is_ascii() {
        return text.to_ascii_lowercase().into();
    }
    // Through upper case, so that ß equals SS and the two small sigmas equal each other.
    let lower = String::from_utf8_lossy(text).to_lowercase();
    lower.to_uppercase().chars().flat_map(char::to_lowercase).collect::<String>().into_bytes().into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn fit(condition: &str, line: &str) -> Fit {
        Filter { conditions: vec![condition.parse().unwrap()], ..Filter::default() }.fit(line.as_bytes())
    }

    #[test]
    fn a_field_is_compared_as_json_reads_it() {
        let line = r#"{"args":{"a.b":1,"big":123456789012345678901234567890,"decision":"denied","e":"","eq":"a=b","hosts":["x",{"n":2},[3]],"k\u0065y":"\ud83d\ude00\/\n","nan":NaN,"none":{},"small":1e-07,"zero":-0.0},"decision":"first","decision":"allowed","error":null,"seq":40}"#;
        let fitting = "args.a.b=1|args.a.b=1.0|args.big=123456789012345678901234567890|args.decision=denied|args.e=|\
            args.eq=a=b|args.hosts=x|args.hosts.0=x|args.hosts.n=2|args.hosts.1.n=2|args.hosts.2.0=3|args.key=😀/\n|\
            args.nan=NaN|args.none={}|args.small=0.0000001|args.small=1e-7|args.zero=0|decision=allowed|error=null|seq=4e1";
        let others = "args.a=1|args.big=123456789012345678901234567891|decision=denied|decision=first|decision=allow|\
            args.hosts.1=x|args.nan=nan|args.small=-1e-7|error=|absent=null|seq=4|seq=400|seq.0=40|n=2|seq=4e99999999999999999999";
        fitting.split('|').for_each(|condition| assert_eq!(fit(condition, line), Fit::Yes, "{condition}"));
        others.split('|').for_each(|condition| assert_eq!(fit(condition, line), Fit::No, "{condition}"));
    }

    #[test]
    fn the_forms_of_other_tools_fit_and_hide_no_literal_one() {
        let line =
            r#"{"args":{"a.b":1,"ids[0]":7,"quoted":"\"q\"","rows":["web-1",{"n":[2]}],"sum":"=A1"},"tool":"t"}"#;
        let fitting = r#"tool==t|tool="t"|tool='t'|tool=="t"|tool= t|tool=“t”|tool="\u0074"|args.rows[0]=web-1|args.rows[]=web-1|args.rows[*].n[0]=2|args.rows.[1].n=2|args["a.b"]=1|["tool"]=t|args.ids[0]=7|args.quoted="q"|args.sum==A1"#;
        let others = r#"tool==u|tool="t|tool=""|args.rows[1]=web-1|args.rows[0=web-1|args.quoted=q|args.sum=A1"#;
        fitting.split('|').for_each(|condition| assert_eq!(fit(condition, line), Fit::Yes, "{condition}"));
        others.split('|').for_each(|condition| assert_eq!(fit(condition, line), Fit::No, "{condition}"));
    }

    #[test]
    fn a_torn_line_has_no_fields_but_is_not_ruled_out() {
        for line in [r#"{"tool":"ssh","ts":"20"#, r#"{"tool":"ssh"}{"tool":"ssh"}"#] {
            assert_eq!([fit("tool=ssh", line), fit("tool=scp", line)], [Fit::Unknown, Fit::No]);
        }
    }

    #[test]
    fn a_record_glued_to_a_whole_one_is_not_ruled_out() {
        for line in [r#"{}{"tool":"ssh"}"#, r#"{"tool":"scp"}{"tool":"ssh"}"#] {
            assert_eq!(fit("tool=ssh", line), Fit::Unknown);
        }
        assert_eq!(fit("tool=ssh", r#"{"tool":"scp","was":"ssh"} "#), Fit::No);
    }

    #[test]
    fn text_is_found_as_written_and_as_it_reads() {
        let line = br#"{"a":"M\u00fcller said \"Stra\u00dfe\" in C:\\new \ud800 \u039f\u0394\u039f\u03a3"}"#;
        let finds = |text, ignore_case| {
            Filter { text: Some(Text::new(text, ignore_case)), ..Filter::default() }.fit(line) == Fit::Yes
        };
        for text in ["Müller", r"M\u00fc", "\"Straße\"", r"C:\new", r#"{"a":"#] {
            assert!(finds(text, false), "{text}");
        }
        for text in ["MÜLLER", "STRASSE", "οδος", "SAID"] {
            assert!(finds(text, true) && !finds(text, false), "{text}");
        }
        assert!(!finds("M.ller", true) && !finds("\new", false));
    }

    proptest! {
        #[test]
        fn no_spelling_hides_a_string(characters in proptest::collection::vec((any::<char>(), any::<bool>()), 0..6)) {
            let spell = |(character, is_escaped): &(char, bool)| {
                let escapes: Vec<_> = character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04X}")).collect();
                let usual = serde_json::to_string(character).unwrap();
                if *is_escaped { escapes.concat() } else { usual[1..usual.len() - 1].into() }
            };
            let line = format!(r#"{{"k":"{}"}}"#, characters.iter().map(spell).collect::<String>());
            let value: String = characters.iter().map(|(character, _)| character).collect();
            prop_assert_eq!(fit(&format!("k={value}"), &line), Fit::Yes);
            prop_assert_eq!(fit(&format!("k={value}x"), &line), Fit::No);
        }
    }
}
