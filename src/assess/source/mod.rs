//! The bundles that a source has lost whole. Later manifests name the last few bundles in their links, and count the
//! long-lived ones in their census.

mod kept;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use jiff::Timestamp;

use self::kept::{Claim, Reason, Renewals};
use crate::bundle::census::{Census, Group};
use crate::bundle::{BundleId, Link, Manifest, Source, Span};
use crate::error::quoted;
use crate::repository::{Folder, Releases, StoredBundle, StoredMatter};
use crate::retention::Moment;
use crate::{Digest, Role};

#[derive(Clone, Debug)]
pub struct Loss {
    pub kind: LossKind,
    /// `None` if the bundles are only counted.
    pub bundle: Option<BundleId>,
    pub count: u64,
    /// If a census counts them: the ids that they lie among.
    pub among: Option<RangeInclusive<BundleId>>,
    /// Their records lie in this.
    pub span: Span,
    pub why: String,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum LossKind {
    Gone,
    Replaced,
    /// More bundles are missing just before this one, and nothing names them.
    Gap,
    /// An indefinite bundle is gone after its first dated lock. An administrator may delete one once its tier was
    /// ended, some time after `since`, so this is only a doubt.
    IndefiniteGone {
        since: Timestamp,
    },
}

/// What can keep a bundle beyond its first date, or let it go.
#[derive(Clone, Copy)]
pub struct Grounds<'a> {
    pub matters: &'a [Arc<StoredMatter>],
    pub releases: &'a Releases,
    pub time: Moment,
}

/// What one source's folders are, and what their manifests say of each other.
#[derive(Clone, Debug)]
pub struct History {
    pub source: Source,
    present: BTreeMap<BundleId, Presence>,
    sequences: BTreeSet<u64>,
    /// Each link, with the first bundle that has it and that one's time.
    links: BTreeMap<(BundleId, Digest), (Link, BundleId, Timestamp)>,
    /// The newest, and the bundle that has it.
    census: Option<(Census, BundleId)>,
    renewals: Renewals,
}

#[derive(Clone, Debug)]
struct Presence {
    /// Those of its valid manifests; `None` if it has one whose digest cannot be learnt.
    digests: Option<Vec<Digest>>,
    /// It can stand for a bundle that a census counts as kept until then.
    counts_until: Option<Timestamp>,
    /// The bundles that its manifest links to.
    previous: Vec<BundleId>,
}

impl History {
    pub fn new(source: &Source) -> Self {
        let (present, sequences, links) = Default::default();
        Self { source: source.clone(), present, sequences, links, census: None, renewals: Renewals::default() }
    }

    /// `bundle` is `None` for a folder without a valid manifest.
    pub fn add(&mut self, folder: &Folder, bundle: Option<&StoredBundle>) {
        let id = &folder.place.id;
        // Notes may have extended it, and notes without their manifest are judged by themselves.
        let is_open_ended = folder.versions_of(Role::Note).next().is_some();
        let sealed = bundle.map(|bundle| bundle.manifest.lock);
        let counts_until = if is_open_ended || sealed.is_some_and(|lock| lock.legal_hold) {
            Some(Timestamp::MAX)
        } else {
            sealed.map(|lock| lock.retain_until)
        };
        let digests = Some(bundle.iter().flat_map(|bundle| bundle.digests()).collect());
        let previous = bundle.iter().flat_map(|bundle| bundle.manifest.links()).map(|link| link.id.clone()).collect();
        self.present.insert(id.clone(), Presence { digests, counts_until, previous });
        let Some(bundle) = bundle else { return };
        self.renewals.add(bundle.notes());
        let chain = bundle.manifest.chain.as_ref();
        self.sequences.extend(chain.map(|chain| chain.sequence));
        for link in bundle.rivals.in_doubt.iter().chain([&bundle.manifest]).flat_map(Manifest::links) {
            self.sequences.insert(link.sequence);
            let first = || (link.clone(), id.clone(), bundle.manifest.archived_at);
            self.links.entry((link.id.clone(), link.manifest_sha256)).or_insert_with(first);
        }
        if let Some(census) = chain.and_then(|chain| chain.census.as_ref())
            && self.census.as_ref().is_none_or(|(newest, _)| newest.taken_at <= census.taken_at)
        {
            self.census = Some((census.clone(), id.clone()));
        }
    }

    /// For a manifest that is there and cannot be read. `digests` are what the store says of it, if anything.
    pub fn add_unreadable(&mut self, id: &BundleId, digests: &[Digest]) {
        let digests = (!digests.is_empty()).then(|| digests.to_vec());
        self.present.insert(id.clone(), Presence { digests, counts_until: Some(Timestamp::MAX), previous: Vec::new() });
    }

    pub fn has(&self, id: &BundleId) -> bool {
        self.present.contains_key(id)
    }

    /// The pairs of stored bundles whose trails followed each other: one manifest links to the other, and no id that is
    /// stored or named lies between. Two held bundles with expired ones between them are therefore no pair.
    pub fn neighbours(&self) -> Vec<(&BundleId, &BundleId)> {
        let named =
            self.links.keys().map(|(id, _)| id).chain(self.groups().flat_map(|group| [&group.first, &group.last]));
        let ids: BTreeSet<_> = self.present.keys().chain(named).collect();
        let links = |from, to| self.has(to) && self.present.get(from).is_some_and(|one| one.previous.contains(to));
        // The trails of one spool are committed in any order.
        ids.iter().copied().zip(ids.iter().copied().skip(1)).filter(|(a, b)| links(*b, *a) || links(*a, *b)).collect()
    }

    /// Whether anything that is named or counted is not there. If not, there are no losses on any grounds.
    pub fn has_absences(&self) -> bool {
        self.links.values().any(|(link, ..)| !self.is_as_named(link))
            || self.groups().any(|group| self.lacks(group) > 0)
    }

    pub fn losses(&self, grounds: Grounds<'_>) -> Vec<Loss> {
        let mut losses = Vec::new();
        let mut sequences = self.sequences.clone();
        for (link, witness, named_at) in self.links.values().filter(|(link, ..)| !self.is_as_named(link)) {
            let Some(loss) = self.loss_of_link(link, witness, *named_at, grounds) else { continue };
            let is_early = loss.kind == LossKind::Gone && link.retain_until > grounds.time.now;
            let gap = is_early.then(|| gap_before(link, &loss, &mut sequences)).flatten();
            losses.extend([loss].into_iter().chain(gap));
        }
        for loss in self.groups().filter_map(|group| self.loss_in_group(group, grounds)).collect::<Vec<_>>() {
            let is_told =
                |told: &Loss| told.kind == LossKind::Gone && told.bundle.is_some() && told.bundle == loss.bundle;
            if !losses.iter().any(is_told) {
                losses.push(loss);
            }
        }
        losses
    }

    fn is_as_named(&self, link: &Link) -> bool {
        let digests = self.present.get(&link.id).map(|one| &one.digests);
        digests.is_some_and(|digests| digests.as_ref().is_none_or(|digests| digests.contains(&link.manifest_sha256)))
    }

    fn loss_of_link(&self, link: &Link, witness: &BundleId, named_at: Timestamp, grounds: Grounds<'_>) -> Option<Loss> {
        let (until, now) = (link.retain_until, grounds.time.now);
        let has_another = self.present.get(&link.id).is_some_and(|one| one.digests != Some(Vec::new()));
        let reason = Claim::of_link(link, named_at).reason_to_keep(&self.source, &self.renewals, grounds);
        let stands = |reason: &Reason| !grounds.releases.since(&self.source, reason.since).any(|id| *id == link.id);
        let (kind, why) = match reason.filter(stands) {
            // Once a bundle has expired, its trail may be archived anew under the same id.
            _ if has_another && until <= now && !link.indefinite => return None,
            _ if has_another => {
                (LossKind::Replaced, format!("its manifest is not the one that bundle {witness} names"))
            }
            _ if until > now => {
                (LossKind::Gone, format!("bundle {witness} names it as locked until {until}, but its manifest is gone"))
            }
            Some(Reason { words, .. }) => {
                (LossKind::Gone, format!("bundle {witness} names it, and it is {words}, but its manifest is gone"))
            }
            None if link.indefinite => (
                LossKind::IndefiniteGone { since: link.archived_at.unwrap_or(named_at) },
                format!(
                    "bundle {witness} names it as indefinite, but it is gone; that is in order only if its hold was ended on purpose"
                ),
            ),
            None => return None,
        };
        let span = link.records.unwrap_or(Span::new(link.id.time(), Some(named_at).max(link.id.time())));
        Some(Loss { kind, bundle: Some(link.id.clone()), count: 1, among: None, span, why })
    }

    fn groups(&self) -> impl Iterator<Item = &Group> {
        self.census.iter().flat_map(|(census, _)| census.groups())
    }

    /// Bundles of a shorter tier can lie among a group's, and must not stand in for one of them.
    fn lacks(&self, group: &Group) -> u64 {
        let dates =
            self.present.range::<BundleId, _>(&group.first..=&group.last).filter_map(|(_, one)| one.counts_until);
        let count = dates.filter(|until| group.first == group.last || *until >= group.retain_until).count();
        group.count.saturating_sub(count as u64)
    }

    fn loss_in_group(&self, group: &Group, grounds: Grounds<'_>) -> Option<Loss> {
        let (census, witness) = self.census.as_ref().filter(|_| self.lacks(group) > 0)?;
        let (until, now) = (group.retain_until, grounds.time.now);
        let (promise, released_since) = if group.held {
            let matter = grounds.matters.iter().find(|one| one.is_open() && Some(one.digest) == group.matter);
            let words =
                matter.map_or("held".into(), |one| format!("held for the open matter {}", quoted(&one.matter.name)));
            (words, (until <= now).then(|| census.unseen_since()))
        } else if until > now {
            (format!("kept until {until}"), None)
        } else {
            let reason = Claim::of_group(group, census).reason_to_keep(&self.source, &self.renewals, grounds)?;
            (reason.words, Some(reason.since))
        };
        let is_there = |id: &BundleId| self.present.get(id).is_some_and(|one| one.counts_until.is_some());
        let Group { first, last, .. } = group;
        let released = released_since
            .map_or(0, |since| grounds.releases.count_gone(&self.source, since, &(first..=last), is_there));
        let count = self.lacks(group).checked_sub(released).filter(|count| *count > 0)?;
        let why = if first == last {
            format!("bundle {witness} counts it as {promise}, but its manifest is gone")
        } else {
            let (source, all) = (&self.source, group.count);
            format!(
                "bundle {witness} of {source} counts {all} bundles from {first} to {last} as {promise}, but {count} of them are gone"
            )
        };
        let (span, among) = (Span::new(first.time(), Some(census.taken_at)), Some(first.clone()..=last.clone()));
        Some(Loss { kind: LossKind::Gone, bundle: (first == last).then(|| first.clone()), count, among, span, why })
    }
}

/// Bundles that no surviving manifest names show as numbers missing just below one that is named.
fn gap_before(link: &Link, loss: &Loss, sequences: &mut BTreeSet<u64>) -> Option<Loss> {
    let known_below = sequences.range(..link.sequence).next_back().copied().unwrap_or(0);
    let count = link.sequence.checked_sub(known_below)?.checked_sub(1).filter(|count| *count > 0)?;
    sequences.insert(link.sequence - 1);
    let doubt = if known_below == 0 { "; as the source's oldest, they may have expired" } else { "" };
    let why = format!("the chain lacks at least {count} more just before it, which nothing names{doubt}");
    Some(Loss {
        kind: LossKind::Gap,
        bundle: loss.bundle.clone(),
        count,
        among: None,
        span: Span { since: None, ..loss.span },
        why,
    })
}
