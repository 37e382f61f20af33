//! Stores each bundle in a second store as well. Whatever goes wrong there keeps nothing out of the first.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use futures_util::TryStreamExt;
use tokio::sync::OnceCell;

use super::seal::Sealed;
use super::{BucketState, FAILURES_BEFORE_GIVING_UP, Run, last_copy};
use crate::bundle::{Place, Source};
use crate::commands::copy::{FolderCopy, Known, MatterCopier, Target};
use crate::commands::{CopyOptions, WriteContext};
use crate::repository::{KeyRange, Repository};
use crate::retention::Terms;
use crate::{Error, ErrorKind, Result};

pub(super) struct Mirror<'a> {
    writing: &'a WriteContext,
    /// Asked once for a whole run, so that a mirror that is down is waited for only once.
    target: OnceCell<Result<Target<'a>>>,
    failures: AtomicU32,
    has_new_matter: AtomicBool,
}

impl<'a> Mirror<'a> {
    pub fn new(writing: &'a WriteContext) -> Self {
        Self { writing, target: OnceCell::new(), failures: AtomicU32::new(0), has_new_matter: AtomicBool::new(false) }
    }

    /// Copies a bundle from the first store, and reads its locks back. In a dry run it only looks at the mirror.
    pub async fn store(&self, run: &Run<'_>, bucket: &BucketState, sealed: &Sealed, terms: &Terms) -> Result<()> {
        let place = &Place { source: run.source.clone(), id: sealed.id.clone(), segment: None };
        let outcome = self.copy(run, bucket, place, sealed, terms).await;
        match &outcome {
            Err(error) if error.kind() == ErrorKind::Store => drop(self.failures.fetch_add(1, Ordering::Relaxed)),
            _ => self.failures.store(0, Ordering::Relaxed),
        }
        outcome.map_err(|error| {
            let (is, url) = (if run.options.dry_run { "would be" } else { "is" }, self.writing.store.describe().url);
            error.reworded(format!("{place} {is} archived, but not in the mirror {url}: {error}"))
        })
    }

    async fn open(&self, first: &Repository, source: &Source) -> Result<Target<'a>> {
        let target = Target::open(self.writing, first, Some(source)).await?;
        // A replica has not yet received the bundle that was stored a moment ago, so its oldest is compared too.
        if target.is_namesake_of(first) {
            let classes = target.classes();
            let oldest = target.repo().folders(&KeyRange::new(source, false, &classes)).try_next().await?;
            if let Some(oldest) = oldest {
                target.require_other_versions(&first.folder(&classes, &oldest.place).await?, &oldest)?;
            }
        }
        Ok(target)
    }

    async fn copy(
        &self,
        run: &Run<'_>,
        bucket: &BucketState,
        place: &Place,
        sealed: &Sealed,
        terms: &Terms,
    ) -> Result<()> {
        let (first, options) = (run.writing.repo(), run.options);
        let target = self.target.get_or_init(|| self.open(first, &place.source)).await;
        let target = target.as_ref().map_err(Error::clone)?;
        if self.failures.load(Ordering::Relaxed) >= FAILURES_BEFORE_GIVING_UP {
            return Err(Error::store("not tried, since it keeps failing"));
        }
        if options.remove {
            last_copy::require_lasting_store(target.repo())?;
            last_copy::require_distinct(target.repo(), place, &target.classes(), &sealed.files)?;
        }
        if options.dry_run {
            return Ok(());
        }
        let ours = first.folder(&bucket.classes_with(terms), place).await?;
        let theirs = target.repo().folder(&target.classes(), place).await?;
        if target.is_namesake_of(first) {
            target.require_other_versions(&ours, &theirs)?;
        }
        // What is there already is read before the local files go on the strength of it.
        let options = &CopyOptions { read_target: options.remove, ..CopyOptions::default() };
        let in_target = target.matters.read_recent(target.repo(), sealed.span()).await;
        let mut known = Known {
            matters_in_source: bucket.matters.read_recent(first, sealed.span()).await.valid,
            matters_in_target: in_target.valid,
            ..Known::default()
        };
        // A matter that came without the holds of the mirror's older bundles would be unmet there. So it waits for
        // `copy`, unless the mirror is new, and meanwhile this bundle is held by a note of the mirror's own.
        for matter in known.matters_in_source.iter().filter(|one| one.is_open() && !target.matters.shows(&one.digest)) {
            if target.was_empty {
                MatterCopier { from: first, target, options }.copy(matter, &mut known.matters_in_target).await?;
            } else {
                self.has_new_matter.store(true, Ordering::Relaxed);
            }
        }
        let copy = FolderCopy { from: first, target, options, is_repair: false, known: &known, local: &sealed.items };
        match Box::pin(copy.run(ours, theirs)).await? {
            Some(done) => done.amendment.error.or(in_target.failure).map_or(Ok(()), Err),
            None => Err(Error::store("the first store does not list it yet")),
        }
    }

    pub async fn finish(&self, dry_run: bool) -> Vec<String> {
        let Some(Ok(target)) = self.target.get() else { return Vec::new() };
        let own = target.warnings.iter().map(|warning| format!("the mirror: {warning}"));
        let new_matter = self.has_new_matter.load(Ordering::Relaxed).then(|| {
            "a matter is new to the mirror, which gets it and holds its older bundles only once `praxis-worm copy` has run".into()
        });
        own.chain(self.writing.warnings()).chain(new_matter).chain(target.ensure_rules(dry_run).await).collect()
    }
}
