//! Walks a baseline in step with a run. Both are in the order of their keys, so an entry that the run passes is gone.

mod file;
mod report;
pub(super) mod seen;
mod trails;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use self::file::{Reader, Writer};
pub(super) use self::report::findings;
pub use self::report::{BaselineFile, Baselines, Disposal};
pub(super) use self::trails::Trails;
use super::Selection;
use crate::assess::baseline::{self, Found, Run, Seen};
use crate::bundle::baseline::{Entry, Footer, Header, Key, Kind, Object, VERSION};
use crate::bundle::{Place, Source, Span};
use crate::repository::{Folder, Loaded, Releases, Repository, StoredMatter};
use crate::retention::whole_second;
use crate::{Error, Result, disk};

/// The files of one run.
pub(super) struct Files {
    reader: Option<Reader>,
    writer: Option<Writer>,
}

impl Files {
    /// `None` if neither is named. A file that is only to be saved is read too, since saving must clear no alarm.
    pub fn open(read: Option<&Path>, save: Option<&Path>) -> Result<Option<Self>> {
        let Some(path) = read.or(save) else { return Ok(None) };
        let writer = save.map(Writer::create).transpose()?;
        let reader = Reader::open(path)?;
        if save.is_some_and(|save| is_same_file(save, path)) {
            return Ok(Some(Self { reader, writer }));
        }
        let hint = "Check the path. To begin a baseline, run `verify --save-baseline` with it.";
        let reader = reader.ok_or_else(|| Error::input(format!("there is no baseline {}", path.display()), hint))?;
        if let Some(other) = save.map(Reader::open).transpose()?.flatten() {
            // The same command may be run twice, and a job may copy its baseline or alternate between two.
            let is_next = other.header.previous_sha256 == Some(reader.file.sha256) && !other.has_loss;
            let is_earlier =
                [Some(reader.file.sha256), reader.header.previous_sha256].contains(&Some(other.file.sha256));
            if !is_next && !is_earlier {
                let what = if other.has_loss { "records a loss" } else { "has seen other things" };
                let message = format!("the baseline {} {what}, which replacing it would forget", other.file.path);
                return Err(Error::input(message, "Give that file to --baseline too, or save to a new one."));
            }
        }
        Ok(Some(Self { reader: Some(reader), writer }))
    }

    /// The matters, the trails, and the bundles that were found altered.
    pub fn ahead(&self) -> &[Entry] {
        self.reader.as_ref().map_or(&[], |reader| &reader.ahead)
    }

    /// The sources that the baseline lists.
    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.reader.iter().flat_map(|reader| &reader.sources)
    }
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let place = |path: &Path| (disk::file_id(disk::parent(path)), path.file_name().map(ToOwned::to_owned));
    place(one) == place(other) || disk::file_id(one).is_some_and(|id| Some(id) == disk::file_id(other))
}

pub(super) struct Comparison<'a> {
    files: Files,
    header: Header,
    footer: Footer,
    selection: &'a Selection,
    matters: &'a [Arc<StoredMatter>],
    releases: &'a Releases,
    lists_disposals: bool,
    /// How many entries the run has left as they were.
    not_compared: u64,
    /// In a copy, the bundles that may be held. `copy` leaves their release records behind, lest those excuse a loss.
    held: BTreeSet<Key>,
    /// The sources of which the run could not list everything.
    unlisted: BTreeSet<Source>,
    pub trails: Trails,
    /// Those of the judged entries that have a loss, a repair, or a disposal that is to be listed.
    pub notable: Vec<Entry>,
}

impl<'a> Comparison<'a> {
    pub fn new(
        mut files: Files,
        (store, now): (String, Timestamp),
        selection: &'a Selection,
        (matters, releases): (&'a [Arc<StoredMatter>], &'a Releases),
        lists_disposals: bool,
    ) -> Result<Self> {
        let now = whole_second(now);
        let began_at = files.reader.as_ref().map_or(now, |reader| reader.header.began_at);
        let previous_sha256 = files.reader.as_ref().map(|reader| reader.file.sha256);
        let header = Header { baseline: VERSION, store, began_at, saved_at: now, previous_sha256 };
        files.writer.as_mut().map_or(Ok(()), |writer| writer.line(&header))?;
        let footer = files.reader.as_ref().map(|reader| reader.footer.clone()).unwrap_or_default();
        let (trails, unlisted) = (Trails::of(files.ahead()), BTreeSet::new());
        Ok(Self {
            files,
            header,
            footer,
            selection,
            matters,
            releases,
            lists_disposals,
            not_compared: 0,
            unlisted,
            held: BTreeSet::new(),
            trails,
            notable: Vec::new(),
        })
    }

    pub fn now(&self) -> Timestamp {
        self.header.saved_at
    }

    pub fn files(&self) -> &Files {
        &self.files
    }

    /// What the run has not yet met of this source is left as it is.
    pub fn give_up_on(&mut self, source: &Source) {
        self.unlisted.insert(source.clone());
    }

    /// Whether the run would have met the entry, had it been there.
    fn is_in_scope(&self, entry: &Entry) -> bool {
        let (selection, key) = (self.selection, &entry.key);
        let is_of_source = key.source.as_ref().is_none_or(|source| {
            selection.source.as_ref().is_none_or(|own| own == source) && !self.unlisted.contains(source)
        });
        is_of_source
            && match key.kind {
                Kind::Matter => true,
                Kind::Release => selection.ids.is_empty(),
                Kind::Bundle | Kind::Trail => {
                    selection.names(&key.id) && selection.covers(entry.span.unwrap_or_default())
                }
            }
    }

    fn next_if(&mut self, is_due: impl Fn(&Key) -> bool) -> Result<Option<Entry>> {
        self.files.reader.as_mut().map_or(Ok(None), |reader| reader.next_if(is_due))
    }

    /// Judges as gone the entries that come before those of `kind`.
    pub fn reach(&mut self, kind: Kind) -> Result<()> {
        self.pass(|key| key.kind < kind)
    }

    /// Keeps them as they are instead.
    pub fn skip_to(&mut self, kind: Option<Kind>) -> Result<()> {
        while let Some(entry) = self.next_if(|key| kind.is_none_or(|kind| key.kind < kind))? {
            self.keep(&entry)?;
        }
        Ok(())
    }

    fn pass(&mut self, is_passed: impl Fn(&Key) -> bool) -> Result<()> {
        while let Some(entry) = self.next_if(&is_passed)? {
            self.miss(entry)?;
        }
        Ok(())
    }

    fn miss(&mut self, entry: Entry) -> Result<()> {
        if entry.key.kind == Kind::Release && self.held.contains(&entry.key.of_bundle()) && !entry.has_loss() {
            return Ok(());
        }
        if !self.is_in_scope(&entry) {
            return self.leave_unjudged(&entry);
        }
        let (entry, _) = self.compare(entry, &Seen::default(), true);
        self.add(&entry, !entry.objects.is_empty())
    }

    /// Its disposal may still be listed: a report on one quarter lists what was destroyed in it, which is older.
    fn leave_unjudged(&mut self, entry: &Entry) -> Result<()> {
        self.notable.extend(self.is_listed_disposal(entry).then(|| without_faults(entry)));
        self.keep(entry)
    }

    /// The baseline's entry for what the run has reached. Hand it back to `meet` or to `keep`.
    pub fn take(&mut self, key: &Key) -> Result<Option<Entry>> {
        self.pass(|other| other < key)?;
        let mut last = None;
        // A trail that was archived anew after its bundle had expired has an entry for each time.
        while let Some(entry) = self.next_if(|other| other == key)? {
            last.replace(entry).map_or(Ok(()), |earlier| self.miss(earlier))?;
        }
        Ok(last)
    }

    pub fn keep(&mut self, entry: &Entry) -> Result<()> {
        self.not_compared += u64::from(entry.objects.values().any(|object| object.disposed_at.is_none()));
        self.write(entry)
    }

    fn write(&mut self, entry: &Entry) -> Result<()> {
        self.files.writer.as_mut().map_or(Ok(()), |writer| writer.add(entry))
    }

    /// Judges `earlier` by what was seen, or else lists that as `new`. Returns the entry's `absent_at`.
    pub fn meet(&mut self, earlier: Option<Entry>, seen: &Seen, new: Option<Entry>) -> Result<Option<Timestamp>> {
        if let Some(mut earlier) = earlier {
            let is_left_behind = |object: &Object| self.is_copy() && object.announcement && object.loss.is_none();
            earlier.objects.retain(|name, object| seen.objects.contains_key(name) || !is_left_behind(object));
            let (mut entry, has_successor) = self.compare(earlier, seen, true);
            if !has_successor && !self.is_complete() {
                entry.last_seen = Some(self.now());
            }
            self.add(&entry, true)?;
            if !has_successor {
                return Ok(entry.absent_at);
            }
        }
        let Some(new) = new else { return Ok(None) };
        let absent_at = self.footer.last_complete_run(new.key.source.as_ref()).filter(|_| new.key.kind == Kind::Bundle);
        let (entry, _) = self.compare(Entry { absent_at, first_seen: self.now(), ..new }, seen, false);
        self.add(&entry, true).map(|()| absent_at)
    }

    /// For a caller who reads each log itself, and so needs to know only which are gone. `loaded` is `None` for a
    /// folder that it has named as not searched.
    pub fn meet_in_listing(&mut self, folder: &Folder, loaded: Option<&Loaded>) -> Result<()> {
        let place = &folder.place;
        let earlier = self.take(&Key::new(Kind::Bundle, Some(&place.source), place.id.as_str()))?;
        if let Some(Loaded::Committed(bundle)) = loaded {
            self.trails.add_bundle(bundle);
        }
        let Some((earlier, loaded)) = earlier.filter(|entry| self.is_in_scope(entry)).zip(loaded) else {
            return Ok(());
        };
        let mut seen = seen::in_listing(folder, loaded);
        seen.objects.values_mut().for_each(|found| *found = Found::InOrder);
        self.meet(Some(earlier), &seen, None).map(drop)
    }

    /// Whether the baseline was saved from another store.
    pub fn is_copy(&self) -> bool {
        self.files.reader.as_ref().is_some_and(|reader| reader.header.store != self.header.store)
    }

    pub fn note_held(&mut self, bundle: &Key) {
        self.held.extend(self.is_copy().then(|| bundle.clone()));
    }

    fn compare(&self, entry: Entry, seen: &Seen, was_listed: bool) -> (Entry, bool) {
        let key = &entry.key;
        let place = key.source.clone().zip(key.id.clone().try_into().ok());
        let place = place.map(|(source, id)| Place { source, id, segment: None }).filter(|_| key.kind == Kind::Bundle);
        let records = place.iter().flat_map(|place| self.releases.of(place).keys().copied()).collect();
        let last_run = self.footer.last_complete_run(key.source.as_ref());
        let last_seen = last_run.max(entry.last_seen).max(Some(entry.first_seen)).filter(|_| was_listed);
        baseline::compare(
            entry,
            seen,
            Run { now: self.now(), last_seen, release_records: &records, matters: self.matters },
        )
    }

    fn add(&mut self, entry: &Entry, is_kept: bool) -> Result<()> {
        let is_notable = self.is_listed_disposal(entry) || !findings(entry).is_empty();
        self.notable.extend(is_notable.then(|| entry.clone()));
        if is_kept { self.write(entry) } else { Ok(()) }
    }

    fn is_listed_disposal(&self, entry: &Entry) -> bool {
        let (selection, key) = (self.selection, &entry.key);
        let Some(at) = entry.log().and_then(|log| log.disposed_at) else { return false };
        let is_of_period =
            selection.covers(entry.span.unwrap_or_default()) || selection.covers(Span::new(Some(at), Some(at)));
        let is_selected = (selection.source.is_none() || selection.source == key.source) && selection.names(&key.id);
        is_selected && if self.lists_disposals { is_of_period } else { at == self.now() }
    }

    /// Judges the trails, which come last, once all bundles and segments have been added to `trails`.
    pub async fn meet_trails(&mut self, repo: &Repository) -> Result<()> {
        self.trails.read_bundles(repo).await?;
        self.reach(Kind::Trail)?;
        for (key, trail) in std::mem::take(&mut self.trails.0) {
            let (earlier, seen) = (self.take(&key)?, trail.seen(self.matters));
            let (is_in_doubt, mut current) = (trail.is_in_doubt(), trail.current);
            if let Some(earlier) = earlier {
                // An id that fits a bundle selects no trail.
                let is_passed_over = !trail.is_listed && !self.selection.ids.is_empty();
                if is_passed_over || is_in_doubt || !self.is_in_scope(&earlier) {
                    self.leave_unjudged(&earlier)?;
                    continue;
                }
                let (entry, _) = self.compare(earlier, &seen, true);
                if entry.has_loss() || (current.is_none() && Disposal::of(&entry).is_some()) {
                    self.add(&entry, true)?;
                    continue;
                }
                self.notable.extend((!findings(&entry).is_empty()).then(|| entry.clone()));
                current = current.map(|current| Entry { first_seen: entry.first_seen, ..current });
            }
            let last_seen = (!self.is_complete()).then(|| self.now());
            current.map_or(Ok(()), |current| self.write(&Entry { last_seen, ..current }))?;
        }
        Ok(())
    }

    /// After a failure: judges the bundles of those sources that the store has nothing of, which takes no request.
    pub fn miss_sources_but(&mut self, stored: BTreeSet<Source>) -> Result<()> {
        self.unlisted = stored;
        self.skip_to(Some(Kind::Bundle))?;
        self.reach(Kind::Release)
    }

    fn is_complete(&self) -> bool {
        self.selection.ids.is_empty() && !self.selection.has_period()
    }

    /// Saves the baseline, with the entries that the run has not reached as they were.
    pub fn finish(mut self, has_succeeded: bool) -> Result<(Baselines, Vec<Entry>)> {
        self.skip_to(None)?;
        let (mut footer, now) = (self.footer.clone(), self.now());
        match &self.selection.source {
            _ if !has_succeeded || !self.is_complete() => {}
            Some(source) => drop(footer.sources_complete_at.insert(source.clone(), now)),
            None => footer = Footer { complete_at: Some(now), ..Footer::default() },
        }
        let listed = self.notable.iter().filter(|entry| self.is_listed_disposal(entry));
        let disposals = listed.filter_map(Disposal::of).collect();
        let written = self.files.writer.map(|writer| writer.finish(&self.header, footer)).transpose()?;
        Ok((
            Baselines {
                read: self.files.reader.map(|reader| reader.file),
                written,
                not_compared: self.not_compared,
                disposals,
            },
            self.notable,
        ))
    }
}

/// An entry that the run has not judged, for the sake of its disposal.
fn without_faults(entry: &Entry) -> Entry {
    let mut entry = entry.clone();
    entry.objects.retain(|_, object| object.disposed_at.is_some());
    entry
}
