//! What `status` asks a person to look at. Each item ends once it is dealt with, or after a stated time.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::Stored;
use crate::assess::fleet::{Acceptance, Accepted, Fleet};
use crate::assess::{self, Fault, LAPSING_WITHIN_DAYS, Loss, LossKind, Standing};
use crate::bundle::{Action, BundleId, Source, Span};
use crate::commands::finding::is_code_of_a_trail;
use crate::commands::unarchived::was_kept_alive;
use crate::commands::{MatterSummary, Severity, State, Summary, WatchedTrail};
use crate::error::quoted;
use crate::repository::Repository;
use crate::retention::days_after;
use crate::trail::Verdict;
use crate::{Result, Role};

/// An unfinished bundle that is younger is most likely being written.
const BEING_WRITTEN: SignedDuration = SignedDuration::from_mins(10);
/// Nothing can undo a broken trail, so it is reported for this long.
const NEWS_DAYS: u64 = 7;
/// A source is late after twice the longest of so many pauses between its last bundles, and at least two days.
const PAUSES_COMPARED: usize = 8;
const SHORTEST_SILENCE: SignedDuration = SignedDuration::from_hours(48);
/// A source that has been late for this long is taken to be retired, unless it has left a trail unarchived, or a
/// fleet file says which are.
const RETIRED_AFTER: SignedDuration = SignedDuration::from_hours(30 * 24);

/// Something that a person should look at.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Attention {
    /// Its kind, such as `stale` or `never-archived`.
    pub code: String,
    /// The source that it concerns, if it concerns one.
    pub source: Option<Source>,
    /// What was seen.
    pub message: String,
    /// The command to run next.
    pub command: String,
    /// The command to run after that one, where it takes two.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub then: Option<String>,
}

impl Attention {
    /// An item whose command is `praxis-worm` with these `arguments`.
    pub fn new(code: &str, source: Option<&Source>, message: impl Into<String>, arguments: &str) -> Self {
        let command = format!("praxis-worm {arguments}");
        Self { code: code.into(), source: source.cloned(), message: message.into(), command, then: None }
    }

    /// That of the finding which `verify` has for the same fault.
    #[must_use]
    pub fn severity(&self) -> Severity {
        const ERRORS: [&str; 7] =
            ["after-retirement", "bundle-gone", "long-interval", "matter-unmet", "missing", "stale", "unreadable"];
        if ERRORS.contains(&self.code.as_str()) { Severity::Error } else { Severity::Warning }
    }

    fn with_steps(code: &str, source: &Source, message: String, (first, then): Steps) -> Self {
        Self {
            then: then.map(|arguments| format!("praxis-worm {arguments}")),
            ..Self::new(code, Some(source), message, &format!("{first} --source {source}"))
        }
    }
}

pub(super) fn unreadable(warning: &str) -> Attention {
    Attention::new("unreadable", None, warning, "verify --quick")
}

pub(super) fn lost_matter(name: &str) -> Attention {
    let message = format!("bundles are held for the matter {}, but it is gone or altered", quoted(name));
    Attention::new("missing", None, message, "verify --quick")
}

/// The arguments of a command, and of the one that must follow it.
type Steps = (String, Option<String>);

pub(super) fn of_source(
    repo: &Repository,
    source: &Source,
    stored: &Stored<'_>,
    fleet: Option<&Fleet>,
    acceptance: &mut Acceptance<'_>,
) -> Vec<Attention> {
    let now = repo.now();
    let is_news = |time: Option<Timestamp>| time.is_some_and(|time| days_after(&*repo.clock, time, NEWS_DAYS) > now);
    let mut items = Vec::new();
    let lost = count_lost(source, stored, acceptance);
    if lost > 0 {
        let message = format!("bundles that are gone early or were replaced: {lost}");
        items.push(Attention::new("bundle-gone", Some(source), message, &format!("verify --quick --source {source}")));
    }
    if fleet.is_some_and(|fleet| !fleet.lists(source)) {
        let message = "the fleet file does not list it; add it there, or find who wrote this";
        items.push(Attention::new("unlisted-source", Some(source), message, &format!("list --source {source}")));
    }
    // `verify` names a broken trail's faults one by one, and those are what gets accepted.
    let entries = fleet.iter().flat_map(|fleet| &fleet.accepted);
    let of_trails: Vec<_> =
        entries.filter(|entry| entry.source == *source && is_code_of_a_trail(&entry.code)).collect();
    // One item stands for all of a kind, and its command names the last.
    let mut add = |code: &str, what: &str, mut ids: Vec<&BundleId>, steps: &dyn Fn(&BundleId) -> Steps| {
        ids.retain(|id| {
            let fault = of_trails.iter().find(|entry| code == "broken" && entry.is_about(source, id));
            acceptance.take(source, id, fault.map_or(code, |entry| &entry.code)).is_none()
        });
        let message = format!("{what}: {}", ids.len());
        items.extend(ids.last().map(|last| Attention::with_steps(code, source, message, steps(last))));
    };
    let bundles = |is_so: &dyn Fn(&Summary) -> bool| {
        stored.bundles.iter().filter(|bundle| is_so(bundle)).map(|bundle| &bundle.id).collect()
    };
    let trails = |is_so: &dyn Fn(&WatchedTrail) -> bool| {
        stored.watched.iter().filter(|trail| is_so(trail)).map(|trail| &trail.id).collect()
    };
    let verify = |id: &BundleId| (format!("verify {}", short(id)), None);

    let incomplete = bundles(&|bundle| bundle.faults.iter().any(|fault| matches!(fault, Fault::Missing { .. })));
    add("missing", "bundles that have lost a file", incomplete, &verify);
    let changed = trails(&|trail| trail.alarms > 0 && !trail.archived);
    add("live-trail-changed", "trails that were rewritten while they were watched", changed, &recover);
    let broken = bundles(&|bundle| bundle.verdict == Some(Verdict::Broken) && is_news(bundle.archived_at));
    add("broken", "broken trails archived in the last week", broken, &verify);
    let never_archived = trails(&|trail| trail.never_archived);
    add("never-archived", "watched trails whose bundle is overdue", never_archived, &recover);
    let cut_short = trails(&|trail| {
        let is_at_rest = trail.unfinished_since.is_some_and(|time| now.duration_since(time) >= BEING_WRITTEN);
        is_at_rest && !trail.archived && !trail.never_archived && trail.log_locked_until > Some(now)
    });
    add("unfinished", "watched trails whose last lines have neither a manifest nor a bundle", cut_short, &recover);
    let is_at_rest = |bundle: &Summary| bundle.latest_time.is_none_or(|time| now.duration_since(time) >= BEING_WRITTEN);
    let unfinished = bundles(&|bundle| bundle.state == State::Unfinished && is_at_rest(bundle));
    add("unfinished", "bundles without a valid manifest", unfinished, &verify);
    let unmet = bundles(&|bundle| stored.open_matters.iter().any(|matter| lacks_hold_of(matter, bundle)));
    add("matter-unmet", "bundles that an open matter should hold, but does not", unmet, &|_| {
        ("renew --repair --yes".into(), None)
    });
    let list = |_: &BundleId| ("list".into(), None);
    add(
        "long-interval",
        "trails that began later than the fleet file allows",
        stored.long_intervals.iter().collect(),
        &list,
    );
    let is_too_late = |latest| fleet.is_some_and(|fleet| fleet.after_retirement(source, latest).is_some());
    let late: [Vec<_>; 2] = [
        bundles(&|bundle| is_too_late(bundle.last_record())),
        trails(&|trail| !trail.archived && is_too_late(trail.latest_time)),
    ];
    add("after-retirement", "trails with records from after it was retired", late.concat(), &list);
    items
}

/// How many bundles are gone or replaced, and not accepted as that.
fn count_lost(source: &Source, stored: &Stored<'_>, acceptance: &mut Acceptance<'_>) -> u64 {
    let is_told = |id: &BundleId| stored.losses.iter().any(|loss| loss.bundle.as_ref() == Some(id));
    let without_manifest =
        stored.bundles.iter().filter(|one| one.faults.contains(&Fault::ManifestGone) && !is_told(&one.id));
    let without_manifest =
        without_manifest.filter(|one| acceptance.take(source, &one.id, "bundle-gone").is_none()).count();
    let is_stored = |entry: &Accepted| stored.committed().any(|one| entry.is_about(source, &one.id));
    let is_open = |loss: &&Loss| match (&loss.bundle, &loss.among, loss.kind) {
        (Some(id), _, LossKind::Replaced) => acceptance.take(source, id, "chain-altered").is_none(),
        (Some(id), _, LossKind::Gap) => acceptance.take(source, id, "chain-gap").is_none(),
        (Some(id), ..) => acceptance.take(source, id, "bundle-gone").is_none(),
        (None, among, _) => {
            among.as_ref().and_then(|among| acceptance.take_counted(source, among, loss.count, is_stored)).is_none()
        }
    };
    stored.losses.iter().filter(is_open).map(|loss| loss.count).fold(without_manifest as u64, u64::saturating_add)
}

pub(super) fn stale(
    repo: &Repository,
    source: &Source,
    stored: &Stored<'_>,
    max_age: Option<Duration>,
    fleet: Option<&Fleet>,
) -> Option<Attention> {
    let message = silence(repo, source, stored, max_age, fleet)?;
    // A lost host has no spool, but its watched trail is in the store.
    let (message, steps) = match silent_trail(repo, stored) {
        Some(trail) => (format!("{message}; if the host is lost, run"), recover(&trail.id)),
        None => (format!("{message}; on its host, run"), ("archive --spool".into(), None)),
    };
    Some(Attention::with_steps("stale", source, message, steps))
}

fn recover(id: &BundleId) -> Steps {
    // A folder for each trail, since `recover` overwrites nothing.
    let folder = format!("recovered-{}", short(id).split_once('-').unwrap_or_default().1);
    (format!("recover {} --to {folder}", short(id)), Some(format!("archive {folder} --allow-broken")))
}

/// Enough of an id to name it, in a command that is to fit one line.
fn short(id: &BundleId) -> &str {
    &id.as_str()[..25]
}

fn lacks_hold_of(matter: &MatterSummary, bundle: &Summary) -> bool {
    let has_manifest = matches!(bundle.state, State::Committed | State::Expiring) && bundle.archived_at.is_some();
    let is_covered = has_manifest && bundle.has_files && Span::new(matter.since, matter.until).overlaps(bundle.span());
    is_covered && assess::standing(&matter.name, matter.placed_at, &bundle.holds, &bundle.notes) == Standing::Unmet
}

/// `renew` rolls an indefinite bundle's dated lock forward without a note, so only the store knows its end. It does so
/// for a whole source, so the oldest bundle answers for all.
pub(super) async fn lapsing(repo: &Repository, source: &Source, stored: &Stored<'_>) -> Result<Option<Attention>> {
    let soon = days_after(&*repo.clock, repo.now(), LAPSING_WITHIN_DAYS);
    let Some(oldest) = stored.committed().find(|bundle| was_sealed_to_lapse(bundle, soon)) else { return Ok(None) };
    let folder = repo.bundle_folder(Some(source), oldest.id.as_str()).await?;
    let Some(bundle) = repo.load_readable(&folder, None).await?.committed() else { return Ok(None) };
    let manifest = &bundle.listed.version;
    let lock = repo.store.stat(&manifest.key, &manifest.id, false).await?.and_then(|stat| stat.lock());
    let message = "the dated lock beneath an indefinite hold ends within 60 days, or has ended";
    let item = || Attention::new("lock-lapsing", Some(source), message, &format!("renew --yes --source {source}"));
    Ok(lock.is_none_or(|lock| lock.retain_until < soon).then(item))
}

fn was_sealed_to_lapse(bundle: &Summary, soon: Timestamp) -> bool {
    let has_ended = bundle.notes.iter().any(|note| note.action == Action::EndIndefinite);
    let is_indefinite = |role: Role| bundle.tiers.is_some_and(|tiers| tiers.of(role).days().is_none());
    let mut dated = bundle.locks.iter().filter(|(_, lock)| lock.retain_until > Timestamp::UNIX_EPOCH);
    !has_ended && dated.any(|(role, lock)| is_indefinite(*role) && lock.legal_hold && lock.retain_until < soon)
}

/// The latest trail that has neither ended nor been archived, if its watcher has fallen silent.
fn silent_trail<'a>(repo: &Repository, stored: &'a Stored<'_>) -> Option<&'a WatchedTrail> {
    let now = repo.now();
    let open = stored.unarchived(now).filter(|trail| trail.ended_at.is_none() && !trail.never_archived);
    let latest = open.filter(|trail| !was_kept_alive(repo, trail)).max_by_key(|trail| trail.last_shipped_at)?;
    (now.duration_since(latest.last_shipped_at?) > SHORTEST_SILENCE).then_some(latest)
}

/// Says so if the next bundle is overdue, by a limit, or else by the source's own rhythm or its watcher's silence.
fn silence(
    repo: &Repository,
    source: &Source,
    stored: &Stored<'_>,
    max_age: Option<Duration>,
    fleet: Option<&Fleet>,
) -> Option<String> {
    let now = repo.now();
    let mut times: Vec<_> = stored.archived_by_now(repo).filter_map(|bundle| bundle.archived_at).collect();
    times.sort_unstable();
    let pauses = times.windows(2).rev().take(PAUSES_COMPARED).map(|pair| pair[1].duration_since(pair[0]));
    let usual = pauses.max().map(|pause| pause.saturating_mul(2).max(SHORTEST_SILENCE));
    let silent_since = silent_trail(repo, stored).and_then(|trail| trail.last_shipped_at);
    let minute = |time: Timestamp| time.strftime("%Y-%m-%d %H:%M UTC").to_string();

    if let Some(fleet) = fleet {
        let last = times.last().copied();
        let has_rule = fleet.max_age(source, max_age).is_some() || (last.is_none() && fleet.lists(source));
        if (has_rule || fleet.is_retired(source, now)) && !fleet.is_stale(source, last, max_age, now) {
            return None;
        }
        if has_rule {
            return Some(last.map_or_else(
                || "there is no bundle".into(),
                |last| format!("no bundle has come since {}", minute(last)),
            ));
        }
    }
    // A workstation has no rhythm: its windows stay open and idle for days, and it is off over the weekend.
    if max_age.is_none()
        && stored.watched.iter().max_by_key(|trail| trail.recency()).is_some_and(|last| last.is_concurrent)
    {
        return None;
    }
    let Some(last) = times.last().copied() else {
        let silence = silent_since.map(|time| format!("no bundle, nor a segment since {}", minute(time)));
        return silence.or_else(|| max_age.map(|_| "there is no bundle".into()));
    };
    let age = now.duration_since(last);
    let is_late = match (max_age, usual) {
        (Some(most), _) => SignedDuration::try_from(most).is_ok_and(|most| age > most),
        (None, Some(usual)) => {
            age > usual && (age < usual.saturating_add(RETIRED_AFTER) || fleet.is_some() || silent_since.is_some())
        }
        (None, None) => age > SHORTEST_SILENCE && silent_since.is_some(),
    };
    is_late.then(|| format!("no bundle has come since {}", minute(last)))
}
