//! Ships one trail, segment by segment, each linked to the one before.

use std::collections::VecDeque;
use std::fmt;

use futures_util::TryStreamExt;
use jiff::Timestamp;

use super::alarms::AlarmMonitor;
use super::matters::MatterWatch;
use super::observer::OpenTrail;
use super::renewal::Renewal;
use super::segment::{Piece, Position};
use super::tracked::Tracked;
use super::{Context, Round, expiry_warnings};
use crate::bucket::preflight::require_protection;
use crate::bundle::{BundleId, Link, Manifest, Place, Segment, Span};
use crate::locks::{self, NewLock, Request};
use crate::repository::{Folder, KeyRange, Repository, StoredBundle, WriteError};
use crate::retention::{Declared, Moment, Terms, Tier, Tiers, whole_second};
use crate::store::backoff::Backoff;
use crate::workers::blocking;
use crate::{Result, Role};

/// Keeps a segment's manifest small when the store was down through many alarms.
const MOST_ALARMS_NOTED: usize = 100;
/// How far back a true manifest is looked for. Without one, the files are shipped again from their start.
const MOST_SEGMENTS_PASSED_OVER: usize = 100;

pub(super) struct Follower {
    /// Of the next segment.
    place: Place,
    pub(super) classes: Vec<Tier>,
    previous: Option<Link>,
    position: Position,
    monitor: AlarmMonitor,
    /// Alarms that wait for the next segment.
    pub(super) unnoted_alarms: Vec<String>,
    alarms_so_far: u64,
    /// Whether the last segment says that the trail is over.
    pub(super) has_ended: bool,
    /// What the next round has to tell of the segments that could not be read.
    unread_warning: Option<String>,
    /// Whether an earlier attempt may have left something in the next segment's folder.
    is_in_doubt: bool,
    /// The terms of the last segment.
    pub(super) terms: Option<Terms>,
    /// When early segments were last looked after, or else the first was shipped; and under which tiers.
    pub(super) renewed: Option<(Timestamp, Tiers)>,
    pub(super) renewal: Renewal,
    pub(super) matters: MatterWatch,
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Follower({})", self.place)
    }
}

impl Follower {
    /// Picks up where the store says that the trail was left.
    pub async fn resume(context: &Context, id: BundleId) -> Result<Self> {
        let repo = context.writing.repo();
        let classes = repo.classes().await?;
        let (mut first, mut latest) = (None, VecDeque::new());
        let mut folders = repo.folders(&KeyRange::new(&context.source, true, &classes).only(&id));
        while let Some(folder) = folders.try_next().await? {
            if folder.committed_at().is_some() {
                first.get_or_insert_with(|| folder.clone());
                latest.truncate(MOST_SEGMENTS_PASSED_OVER);
                latest.push_front(folder);
            }
        }
        let mut follower = Self {
            place: Place { source: context.source.clone(), id, segment: Some(0) },
            classes,
            previous: None,
            position: Position::default(),
            monitor: AlarmMonitor::default(),
            unnoted_alarms: Vec::new(),
            alarms_so_far: 0,
            has_ended: false,
            unread_warning: None,
            is_in_doubt: true,
            terms: None,
            renewed: None,
            renewal: Renewal::new(),
            matters: MatterWatch::default(),
        };
        if let Some(first) = first {
            let first = repo.load_readable(&first, None).await?.committed();
            follower.renewed = first.map(|first| (first.listed.version.modified, first.promise.tiers));
        }
        let next = latest.front().and_then(|last| last.place.segment).map_or(0, |number| number.saturating_add(1));
        let mut link = None;
        for folder in latest {
            match follower.adopt(context, folder.clone()).await {
                Ok(true) => break,
                Ok(false) => {}
                Err(error) if !error.is_unreadable_object() => return Err(error),
                Err(_) if follower.unread_warning.is_some() => {}
                Err(error) => {
                    follower.unread_warning = Some(format!(
                        "lines that may be in the store are shipped again, without being compared with it: {error}"
                    ));
                    link = link_to_unread(repo, &folder).await?;
                }
            }
        }
        follower.previous = link.or(follower.previous);
        follower.place.segment = Some(next);
        tracing::info!(next = %follower.place, shipped = ?follower.shipped_bytes(), "following the trail");
        Ok(follower)
    }

    pub fn id(&self) -> &BundleId {
        &self.place.id
    }

    /// Of each file.
    pub fn shipped_bytes(&self) -> [u64; 3] {
        self.position.files.each_ref().map(|tracked| tracked.extent().shipped.size)
    }

    /// Goes on from a segment that is in the store, if the folder holds one. Its locks may never have been read back.
    async fn adopt(&mut self, context: &Context, folder: Folder) -> Result<bool> {
        let writing = &context.writing;
        let Some(bundle) = writing.repo().load(&folder).await?.committed() else { return Ok(false) };
        let mut state = writing.repo().state(folder, bundle, false).await?;
        let plan = locks::plan(&state, &writing.policy, Request::Repair, Moment::of(writing.clock()));
        locks::apply(writing.writer(), &mut state, &plan, &writing.policy, Request::Repair).await?;
        let manifest = &state.bundle.manifest;
        let segment = manifest.segment.clone().unwrap_or_default();
        let files = Role::FILES.map(|role| segment.files.get(&role).map(Tracked::resumed).unwrap_or_default());
        let span = segment.last_time.map(|_| manifest.span());
        let declared = manifest.tiers.declared.clone();
        self.position = Position { files, declared, last_time: segment.last_time, span, log_file: None };
        self.matters.adopt(manifest.place());
        self.unnoted_alarms.retain(|alarm| !segment.alarms.contains(alarm));
        self.step_past(&state.bundle);
        // The manifest is untrusted: renewal must not renew by tiers that our own policy would refuse.
        self.terms = Some(context.terms(&self.position.declared, &mut Vec::new())?);
        Ok(true)
    }

    fn step_past(&mut self, committed: &StoredBundle) {
        let link = committed.manifest.link(committed.digest);
        self.place.segment = Some(link.sequence.saturating_add(1));
        self.previous = Some(link);
        if let Some(segment) = &committed.manifest.segment {
            self.alarms_so_far = segment.alarms_so_far;
            self.has_ended = segment.ended;
        }
        self.renewed.get_or_insert((committed.manifest.archived_at, committed.promise.tiers));
    }

    /// Keeps alarms that were just raised for the next segment.
    pub fn note(&mut self, alarms: Vec<String>, round: &mut Round) {
        round.alarms.extend_from_slice(&alarms);
        self.unnoted_alarms.extend(alarms);
    }

    /// Needs no store.
    pub async fn inspect(&mut self, context: &Context, open_trail: &OpenTrail, round: &mut Round) -> Result<()> {
        self.monitor.look(context, open_trail, &mut self.position).await?;
        self.note(self.monitor.collect(), round);
        Ok(())
    }

    /// Ships what is new in the files. With `is_over`, the last segment says that the trail has ended.
    pub async fn ship(
        &mut self,
        context: &Context,
        open_trail: &OpenTrail,
        is_over: bool,
        round: &mut Round,
    ) -> Result<()> {
        round.warnings.extend(self.unread_warning.take());
        self.inspect(context, open_trail, round).await?;
        self.monitor.align_with(&self.position);
        let looking = self.monitor.clone().keep_looking(context, open_trail, self.position.clone());
        let outcome = tokio::select! {
            outcome = self.catch_up(context, open_trail, is_over, round) => outcome,
            never = looking => match never {},
        };
        let alarms = self.monitor.collect();
        let has_news = !alarms.is_empty();
        self.note(alarms, round);
        if has_news && outcome.is_ok() {
            // There may be no further round to store them.
            self.inspect(context, open_trail, round).await?;
            return self.catch_up(context, open_trail, is_over, round).await;
        }
        outcome
    }

    /// Commits segments until the files, as last inspected, have no complete line left.
    async fn catch_up(
        &mut self,
        context: &Context,
        open_trail: &OpenTrail,
        is_over: bool,
        round: &mut Round,
    ) -> Result<()> {
        let repo = context.writing.repo();
        let mut backoff = Backoff::default();
        loop {
            let mut folder = Folder::empty(self.place.clone());
            if self.is_in_doubt {
                folder = repo.folder(&self.classes, &self.place).await?;
                match self.adopt(context, folder.clone()).await {
                    Ok(false) => {}
                    Ok(true) => {
                        self.inspect(context, open_trail, round).await?;
                        continue;
                    }
                    // Any writer can store an unreadable manifest under the next number. If ours would be unreadable
                    // too, going on would lock one more segment in each round.
                    Err(cause) if cause.is_unreadable_object() => {
                        repo.require_right_to_manifests(&folder).await?;
                        round.warnings.push(format!("{} is passed over: {cause}", self.place));
                        self.previous = link_to_unread(repo, &folder).await?.or(self.previous.take());
                        self.place.segment = self.place.segment.map(|number| number.saturating_add(1));
                        continue;
                    }
                    Err(error) => return Err(error),
                }
                self.is_in_doubt = !folder.entries.is_empty();
            }
            let (mut position, files, begun, threshold) =
                (self.position.clone(), open_trail.files(), folder.clone(), repo.store.describe().multipart_threshold);
            let (load, position) = blocking(move || Ok((position.take(&files, &begun, threshold)?, position))).await?;
            let ends = is_over && !load.is_partial;
            if load.pieces.is_empty() && self.unnoted_alarms.is_empty() && !load.is_partial && ends == self.has_ended {
                return Ok(());
            }
            self.is_in_doubt = true;
            let has_lines = !load.pieces.is_empty();
            match Box::pin(self.commit(context, &folder, position, load.pieces, ends, round)).await {
                Ok(()) if has_lines && context.is_full(round) => return Ok(()),
                Ok(()) if load.is_partial => backoff = Backoff::default(),
                Ok(()) => return Ok(()),
                Err(error) => error.wait(&mut backoff).await?,
            }
        }
    }

    async fn commit(
        &mut self,
        context: &Context,
        folder: &Folder,
        position: Position,
        pieces: Vec<Piece>,
        ended: bool,
        round: &mut Round,
    ) -> Result<(), WriteError> {
        let writing = &context.writing;
        let mut warnings = Vec::new();
        let terms = context.terms(&position.declared, &mut warnings)?;
        require_protection(writing.repo()).await?;
        for class in [terms.effective.audit, terms.effective.evidence] {
            if !self.classes.contains(&class) {
                self.classes.push(class);
            }
        }
        let mut manifest = Manifest::new(&self.place, &terms, whole_second(writing.clock().now()), writing.clock());
        let span = position.span.unwrap_or_else(|| Span::new(self.place.id.time(), None));
        let needs_holds = self.matters.covers(context, span, round).await;
        manifest.held_on_upload = needs_holds;
        // One after the other, the log first: whatever a kill leaves, no checkpoint runs ahead.
        for (item, original_name) in pieces {
            let class = terms.effective.of(item.name.role);
            let lock = locks::sealed_lock(&terms, class, manifest.archived_at, writing.clock());
            let new_lock = NewLock { promised: lock, try_hold: needs_holds };
            let uploaded = locks::put_locked(writing.writer(), folder, class, &item, new_lock).await?;
            manifest.objects.push(uploaded.pin(&item, original_name, lock));
        }
        let extents = Role::FILES.into_iter().zip(&position.files).map(|(role, tracked)| (role, tracked.extent()));
        manifest.segment = Some(Segment {
            number: self.place.segment.unwrap_or(0),
            previous: self.previous.clone(),
            files: extents.filter(|(_, extent)| extent.shipped.size > 0 || extent.generation > 0).collect(),
            last_time: position.last_time,
            earliest_time: position.span.and_then(|span| span.since),
            latest_time: position.span.and_then(|span| span.until),
            alarms: self.unnoted_alarms.iter().take(MOST_ALARMS_NOTED).cloned().collect(),
            alarms_so_far: self.alarms_so_far.saturating_add(self.unnoted_alarms.len() as u64),
            ended,
            log_file: position.log_file.clone(),
            concurrent: context.options.concurrent,
        });
        let (committed, _) =
            locks::put_manifest(writing.writer(), folder, terms.effective.of(Role::Manifest), manifest).await?;
        tracing::info!(place = %self.place, ended, alarms = self.unnoted_alarms.len(), "shipped a segment");
        round.segments += 1;
        round.bytes += committed.manifest.objects.iter().map(|pin| pin.content.size).sum::<u64>();
        let has_declared = position.declared != self.position.declared;
        self.position = position;
        self.terms = Some(terms.clone());
        self.is_in_doubt = false;
        self.unnoted_alarms.clear();
        self.step_past(&committed);
        self.matters.add(context, &self.classes, committed.manifest.place(), needs_holds).await;
        if has_declared {
            round.warnings.extend(warnings.into_iter().chain(terms.differences()));
            if terms.effective != writing.policy.terms()?.effective {
                round.warnings.extend(expiry_warnings(writing, terms.effective).await);
            }
        }
        Ok(())
    }
}

/// Keeps the chain whole across a segment whose manifest is unreadable.
async fn link_to_unread(repo: &Repository, folder: &Folder) -> Result<Option<Link>> {
    Ok(repo.unread_manifests(folder).await?.first().map(|(digest, stat)| Link {
        id: folder.place.id.clone(),
        sequence: folder.place.segment.unwrap_or(0),
        manifest_sha256: *digest,
        retain_until: stat.retention.unwrap_or_default().1,
        indefinite: false,
        archived_at: None,
        records: None,
    }))
}

impl Context {
    /// A watcher must not stop over a typo in the trail, nor lock for years because of one.
    fn terms(&self, declared: &Declared, warnings: &mut Vec<String>) -> Result<Terms> {
        let policy = &self.writing.policy;
        policy.terms_for(declared, self.options.cap_declared).or_else(|refusal| {
            warnings.push(format!("{refusal}, and is ignored. {}", refusal.hint()));
            let mut within = Declared::default();
            for (role, tier) in declared.iter().filter(|(_, tier)| u64::from(*tier) <= policy.ceiling()) {
                within.add(role, tier);
            }
            Ok(Terms { declared: declared.clone(), ..policy.terms_for(&within, false)? })
        })
    }
}
