//! Stores a sealed trail: the files, then the manifest that commits them, then its signature.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use futures_util::future::join_all;
use jiff::Timestamp;

use super::chain::ChainHead;
use super::rerun::stored_objects;
use super::seal::Sealed;
use super::{Archived, BucketState, Run, Stored, StoredObject};
use crate::bundle::{Fingerprint, Manifest, Name, Place};
use crate::commands::matters;
use crate::locks::{self, NewLock};
use crate::repository::{
    Folder, KeyRange, Listed, Loaded, StoredBundle, Uncommitted, Unreadable, Upload, Uploaded, WriteError,
};
use crate::retention::{Lock, Mode, Terms, Tier, whole_second};
use crate::store::backoff::Backoff;
use crate::store::{Payload, Stat};
use crate::trail::Trail;
use crate::{Error, Result, Role};

/// No store takes a smaller part.
const LOWEST_THRESHOLD: u64 = 5 << 20;

/// What is known of a bundle's holds before it is committed.
struct Holds {
    /// A matter may cover it, or its files were held before they had a manifest.
    are_needed: bool,
    go_with_upload: bool,
}

impl Run<'_> {
    pub(super) async fn store(
        &self,
        trail: &Trail,
        sealed: &Sealed,
        terms: &Terms,
        bucket: &BucketState,
    ) -> Result<Stored> {
        let place = Place { source: self.source.clone(), id: sealed.id.clone(), segment: None };
        let (repo, classes) = (&self.writing.repo(), bucket.classes_with(terms));
        let mut archived = Archived {
            id: sealed.id.clone(),
            source: self.source.clone(),
            trail: trail.log().into(),
            verdict: sealed.report.verdict,
            findings: sealed.report.findings.clone(),
            records: sealed.report.records,
            already_archived: false,
            removed: false,
            archived_at: whole_second(self.writing.clock().now()),
            tiers: terms.clone(),
            objects: Vec::new(),
            holds: BTreeSet::new(),
            warnings: Vec::new(),
        };
        let records = sealed.span();
        let matters = bucket.matters.read_open(repo, records).await;
        archived.warnings.extend(matters::warnings(&bucket.matters, &matters));
        let go_with_upload = !matters.valid.is_empty();
        let mut holds = Holds { are_needed: go_with_upload || matters.failure.is_some(), go_with_upload };
        let found =
            Box::pin(self.find_or_commit((&classes, &place), sealed, bucket, &mut holds, &mut archived)).await?;
        let Some((folder, mut committed)) = found.filter(|_| !self.options.dry_run) else {
            return Ok(Stored { archived, records, shortfall: None });
        };
        if self.head.initialized() && !archived.already_archived {
            self.head(bucket, committed.manifest.lock).await?.advance(&committed);
        }
        let mut unmet = None;
        if holds.are_needed {
            match Box::pin(matters::join(self.writing, &classes, &place, Some(records), &bucket.matters)).await {
                Ok(state) => {
                    archived.objects = stored_objects(&state);
                    archived.holds = state.bundle.promise.holds.clone();
                    committed = state.bundle;
                }
                Err(error) => unmet = Some(error),
            }
        }
        // The note that joins a matter may have landed although that failed.
        let try_hold = unmet.is_some() && committed.manifest.held_on_upload;
        self.sign(&folder, &committed, try_hold, &mut archived).await?;
        Ok(Stored { archived, records, shortfall: unmet })
    }

    /// Confirms the bundle if it is there, and otherwise commits it. After a write whose outcome is unknown, it looks
    /// again. `None` for a dry run that would commit it.
    async fn find_or_commit(
        &self,
        (classes, place): (&[Tier], &Place),
        sealed: &Sealed,
        bucket: &BucketState,
        holds: &mut Holds,
        archived: &mut Archived,
    ) -> Result<Option<(Folder, StoredBundle)>> {
        let (repo, mut backoff, mut is_first_attempt) = (self.writing.repo(), Backoff::default(), true);
        loop {
            let folder = repo.stable_folder(classes, place).await?;
            let loaded = repo.load_readable(&folder, None).await?;
            archived.warnings.extend(loaded.unread().iter().map(Unreadable::warning));
            match loaded {
                Loaded::Committed(committed) => {
                    archived.already_archived = is_first_attempt;
                    let state = Box::pin(self.confirm_committed(folder, *committed, sealed, archived)).await?;
                    return Ok(Some((state.folder, state.bundle)));
                }
                // The one that could not be read may be the true one, and a second would dispute it for good.
                Loaded::Uncommitted(Uncommitted { unreadable: Some(cause), .. }) if looks_committed(&folder) => {
                    return Err(cause);
                }
                Loaded::Uncommitted(Uncommitted { is_incomplete: true, unreadable: None, .. }) => {
                    let error = Error::store(format!("the store lists a manifest of {place} but does not show it"));
                    WriteError::OutcomeUnknown(error).wait(&mut backoff).await?;
                    continue;
                }
                Loaded::Uncommitted(uncommitted) => {
                    holds.are_needed |= uncommitted.own_notes().next().is_some();
                    holds.go_with_upload |= !uncommitted.holds().is_empty();
                }
            }
            if self.options.dry_run {
                archived.objects = sealed.items.iter().map(|item| self.planned(place, item, archived)).collect();
                archived.objects.iter_mut().for_each(|object| object.lock.legal_hold |= holds.go_with_upload);
                return Ok(None);
            }
            match self.commit(&folder, sealed, bucket, holds.go_with_upload, archived).await {
                Ok(committed) => return Ok(Some((folder, committed))),
                Err(error) => error.wait(&mut backoff).await?,
            }
            is_first_attempt = false;
        }
    }

    fn planned(&self, place: &Place, item: &Upload, archived: &Archived) -> StoredObject {
        let class = archived.tiers.effective.of(item.name.role);
        let lock = locks::sealed_lock(&archived.tiers, class, archived.archived_at, self.writing.clock());
        let key = self.writing.repo().layout.key(class, place, &item.name);
        StoredObject::new(item.name.role, key, None, item.content, item.payload.size(), lock)
    }

    async fn commit(
        &self,
        folder: &Folder,
        sealed: &Sealed,
        bucket: &BucketState,
        try_hold: bool,
        archived: &mut Archived,
    ) -> Result<StoredBundle, WriteError> {
        let (writing, terms) = (self.writing, &archived.tiers);
        let mut manifest = Manifest::new(&folder.place, terms, archived.archived_at, writing.clock());
        // Read before the first write, so that a right that is lacking costs nothing undeletable.
        let shortest = locks::sealed_lock(terms, terms.effective.audit, archived.archived_at, writing.clock());
        let horizon = if sealed.items.len() > 1 { manifest.lock } else { shortest };
        archived.warnings.append(&mut self.head(bucket, horizon).await?.warnings);
        let log = writing.repo().layout.key(terms.effective.audit, &folder.place, &Name::of(Role::Audit, false));
        writing.repo().require_right_to_read_back(&log).await?;
        manifest.held_on_upload = try_hold;
        let lock_for = |item: &Upload| {
            locks::sealed_lock(terms, terms.effective.of(item.name.role), archived.archived_at, writing.clock())
        };
        // All are seen through even if one fails: a write that is dropped half way might land unseen.
        let uploads = sealed.items.iter().map(|item| {
            let lock = NewLock { promised: lock_for(item), try_hold };
            locks::put_locked(writing.writer(), folder, terms.effective.of(item.name.role), item, lock)
        });
        let uploads = join_all(uploads).await;
        // A file that changed under us is the cause of whatever else went wrong.
        sealed.require_unchanged()?;
        let mut objects = Vec::new();
        for ((item, file), uploaded) in sealed.items.iter().zip(sealed.files.iter()).zip(uploads) {
            let uploaded = uploaded?;
            let original_name = file.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            manifest.objects.push(uploaded.pin(item, original_name, lock_for(item)));
            let (role, lock) = (item.name.role, lock_as_read(&uploaded.stat));
            if lock.retain_until > lock_for(item).retain_until {
                archived.warnings.push(format!("the {role} has {lock}, longer than its tier asks for"));
            }
            objects.push(stored_object(&uploaded, item.content));
        }
        let swept = self.sweep_uploads(folder, sealed, terms).await?;

        let class = manifest.own_tier(terms.effective);
        manifest.lock = locks::sealed_lock(terms, class, archived.archived_at, writing.clock());
        manifest.trail = Some(sealed.report.clone());
        manifest.shipped = sealed.shipped.clone().map(Box::new);
        manifest.tsa_certificates = self.options.authorities.to_pem();
        manifest.chain = Some(self.head(bucket, horizon).await?.next());
        let (committed, uploaded) = locks::put_manifest(writing.writer(), folder, class, manifest).await?;
        objects.push(stored_object(&uploaded, uploaded.stored));
        archived.objects = objects;
        archived.warnings.extend(swept);
        Ok(committed)
    }

    /// Clears away the parts of uploads that a kill or a lost reply left behind. Returns a warning if it may not.
    async fn sweep_uploads(&self, folder: &Folder, sealed: &Sealed, terms: &Terms) -> Result<Option<String>> {
        let Some(mut threshold) = self.writing.store.describe().multipart_threshold else { return Ok(None) };
        // An earlier run may have had a lower threshold, and other tiers.
        if folder.versions().next().is_some() {
            threshold = threshold.min(LOWEST_THRESHOLD);
        }
        for item in sealed.items.iter().filter(|item| item.content.size.max(item.payload.size()) > threshold) {
            let earlier = folder.versions().map(|found| found.class);
            // As a prefix the plain name covers the compressed one too, but MinIO matches only whole keys.
            let names = [Name::of(item.name.role, false), item.name.clone()];
            let keys = |class| names.each_ref().map(|name| self.writing.repo().layout.key(class, &folder.place, name));
            for key in earlier.chain([terms.effective.of(item.name.role)]).flat_map(keys).collect::<BTreeSet<_>>() {
                if let Some(warning) = self.writing.writer().sweep_uploads(&key).await? {
                    return Ok(Some(warning));
                }
            }
        }
        Ok(None)
    }

    async fn head(&self, bucket: &BucketState, horizon: Lock) -> Result<MutexGuard<'_, ChainHead>> {
        let read = || async {
            ChainHead::read(self.writing.repo(), &KeyRange::new(self.source, false, &bucket.classes), horizon)
                .await
                .map(Mutex::new)
        };
        Ok(self.head.get_or_try_init(read).await?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    async fn sign(
        &self,
        folder: &Folder,
        committed: &StoredBundle,
        try_hold: bool,
        archived: &mut Archived,
    ) -> Result<()> {
        let Some(key) = &self.options.signing_key else { return Ok(()) };
        if archived.objects.iter().any(|object| object.role == Role::Signature) {
            return Ok(());
        }
        let item =
            Upload::plain(Name::of(Role::Signature, false), Payload::from_bytes(key.sign(&committed.bytes)?, None));
        let lock = NewLock { promised: committed.promise.lock(Role::Signature), try_hold };
        let uploaded = locks::put_locked(self.writing.writer(), folder, committed.listed.class, &item, lock).await?;
        archived.objects.push(stored_object(&uploaded, item.content));
        Ok(())
    }
}

/// A true manifest comes after its files, so one that lies there alone is someone else's.
fn looks_committed(folder: &Folder) -> bool {
    folder.committed_at().is_some() && folder.has_files()
}

/// A held object can be without a dated lock, which is then reported as one that ended in 1970.
pub(super) fn lock_as_read(stat: &Stat) -> Lock {
    stat.lock().unwrap_or(Lock::new(Mode::Governance, Timestamp::UNIX_EPOCH, stat.legal_hold))
}

fn stored_object(uploaded: &Uploaded, content: Fingerprint) -> StoredObject {
    let Uploaded { listed: Listed { name, version, .. }, stored, stat } = uploaded.clone();
    StoredObject::new(name.role, version.key, Some(version.id), content, stored.size, lock_as_read(&stat))
}
