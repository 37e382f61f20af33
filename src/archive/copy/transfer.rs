//! Moves a folder's objects to the target. All are hashed before any is locked there.

use futures_util::future::{join_all, try_join_all};
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use super::FolderCopy;
use super::original::SourceObject;
use crate::archive::amendment::Amended;
use crate::bundle::{LARGEST_MANIFEST, Name, Place, Restoration};
use crate::repository::{Folder, Upload, verbatim};
use crate::retention::{Lock, Moment, Tier};
use crate::store::{NewObject, Payload};
use crate::{Digest, Error, ErrorKind, Result, Role, locks};

/// An object, and how it is to lie in the target.
struct Arrival<'a> {
    object: &'a SourceObject,
    class: Tier,
    lock: Lock,
    /// What the target is to be told, if it goes up in parts.
    in_parts: Option<NewObject>,
}

impl FolderCopy<'_> {
    /// Returns the objects that replace lost or damaged ones. `are_due` says that the target's own manifest promises
    /// the files.
    pub(super) async fn transfer(
        &self,
        objects: &[&SourceObject],
        place: &Place,
        are_due: bool,
        done: &mut Amended,
    ) -> Result<Vec<Restoration>> {
        let time = Moment::of(self.target.archiver.clock());
        let arrivals: Vec<_> = objects.iter().map(|object| self.arrival(object, place, time)).collect();
        self.target.note_classes(arrivals.iter().map(|one| one.class));
        if objects.is_empty() || self.options.dry_run {
            for one in objects {
                self.target.count(one.stat.size);
            }
            return Ok(Vec::new());
        }
        let size = objects.iter().fold(0, |sum: u64, one| sum.saturating_add(one.stat.size));
        let _memory = self.target.repo().limits.reserve_memory(size).await;
        tracing::info!(%place, objects = objects.len(), bytes = size, "copying");
        let mut uploads = Vec::new();
        let outcome = async {
            self.fetch_all(&arrivals, &mut uploads, done).await?;
            self.put_all(&uploads, place, are_due).await
        };
        let outcome = Box::pin(outcome).await;
        for (_, upload) in &uploads {
            self.target.archiver.store.unstage(&upload.staged).await;
        }
        outcome
    }

    /// The large ones come last and in turn, which bounds the memory. `uploads` has their parts even after a failure.
    async fn fetch_all<'a>(
        &self,
        arrivals: &'a [Arrival<'a>],
        uploads: &mut Vec<(&'a Arrival<'a>, Upload)>,
        done: &mut Amended,
    ) -> Result<()> {
        let small: Vec<_> = arrivals.iter().filter(|one| one.in_parts.is_none()).collect();
        let fetched = try_join_all(small.iter().map(|one| self.fetch(one.object))).await?;
        uploads.extend(small.into_iter().zip(fetched));
        for arrival in arrivals {
            let Some(new) = &arrival.in_parts else { continue };
            done.warnings.extend(self.target.archiver.writer().sweep_uploads(&new.key).await?);
            let upload = match self.relay(arrival.object, new).await? {
                Some(upload) => upload,
                None => self.fetch(arrival.object).await?,
            };
            uploads.push((arrival, upload));
        }
        Ok(())
    }

    fn threshold(&self) -> Option<u64> {
        self.target.repo().store.describe().multipart_threshold
    }

    fn is_in_parts(&self, size: u64) -> bool {
        self.threshold().is_some_and(|most| size > most)
    }

    fn arrival<'a>(&self, object: &'a SourceObject, place: &Place, time: Moment) -> Arrival<'a> {
        let (class, lock) =
            (self.target.class_for(object.listed.class, object.lock), locks::uploadable(object.lock, time));
        let in_parts = object.stored.filter(|stored| self.is_in_parts(stored.size)).map(|stored| {
            self.target.archiver.writer().new_object(class, place, &object.listed.name, stored.sha256, lock)
        });
        Arrival { object, class, lock, in_parts }
    }

    fn at_hand(&self, object: &SourceObject) -> Option<&Payload> {
        self.local.iter().map(|upload| &upload.payload).find(|payload| {
            object.stored.is_some_and(|stored| stored.sha256 == payload.sha256())
                && payload.is_in_parts() == self.is_in_parts(payload.size())
        })
    }

    /// Sends each part on as it arrives. `None` if anything goes wrong on the way: `fetch` and `put` can say what.
    async fn relay(&self, object: &SourceObject, new: &NewObject) -> Result<Option<Upload>> {
        let Some(stored) = object.stored.filter(|_| self.at_hand(object).is_none()) else { return Ok(None) };
        let (store, expected) =
            (&self.target.archiver.store, verbatim(&object.listed.version.key, &object.listed.version.id, stored));
        let (sender, mut receiver) = mpsc::channel(1);
        let parts = stream::poll_fn(move |context| receiver.poll_recv(context)).boxed();
        match tokio::join!(self.source.relay(&expected, sender), store.stage(new.clone(), parts)) {
            (Ok(Some(payload)), staged) if !staged.is_empty() => {
                Ok(Some(Upload { staged, ..Upload::verbatim(object.listed.name.clone(), payload) }))
            }
            (outcome, staged) => {
                store.unstage(&staged).await;
                outcome.map(|_| None).map_err(lost_in_source)
            }
        }
    }

    /// Its bytes in memory or in a temporary file.
    async fn fetch(&self, object: &SourceObject) -> Result<Upload> {
        let payload = match self.at_hand(object) {
            Some(payload) => payload.clone(),
            None => self.download(object).await.map_err(lost_in_source)?,
        };
        Ok(Upload::verbatim(object.listed.name.clone(), payload))
    }

    async fn download(&self, object: &SourceObject) -> Result<Payload> {
        let (key, version) = (&object.listed.version.key, &object.listed.version.id);
        if let Some(note) = &object.note {
            let bytes = self.source.store.read(key, version, 0..LARGEST_MANIFEST).await?;
            if Name::of_note(note.number, &Digest::of(&bytes)) != object.listed.name {
                return Err(Error::store(format!("{key} came with other bytes than before")));
            }
            return Ok(Payload::from_bytes(bytes, None));
        }
        let stored = object.stored.ok_or_else(|| {
            Error::input(
                format!("{key} has no manifest and no digest of its own, so nothing shows that its bytes are right"),
                "Archive that trail again, or fetch the file by its version id.",
            )
        })?;
        let expected = verbatim(key, version, stored);
        if stored.size <= LARGEST_MANIFEST {
            let (bytes, _) = self.source.fetch(&expected, || Ok(Vec::new())).await?;
            return Ok(Payload::from_bytes(bytes, self.threshold()));
        }
        self.source.fetch_payload(&expected, self.threshold()).await
    }

    /// The manifest goes last.
    async fn put_all(
        &self,
        uploads: &[(&Arrival<'_>, Upload)],
        place: &Place,
        are_due: bool,
    ) -> Result<Vec<Restoration>> {
        let folder = &self.target.repo().stable_folder(&self.target.classes(), place).await?;
        let (manifest, others): (Vec<_>, Vec<_>) =
            uploads.iter().partition(|(_, upload)| upload.name.role == Role::Manifest);
        let mut restored = Vec::new();
        for batch in [others, manifest] {
            let puts = batch.into_iter().map(|(arrival, upload)| self.put(folder, arrival, upload, are_due));
            // All are seen through even if one fails: a write that is dropped half way might land unseen.
            for outcome in join_all(puts).await {
                restored.extend(outcome?);
            }
        }
        Ok(restored)
    }

    async fn put(
        &self,
        folder: &Folder,
        arrival: &Arrival<'_>,
        upload: &Upload,
        is_due: bool,
    ) -> Result<Option<Restoration>> {
        let writer = self.target.archiver.writer();
        let Arrival { object, class, lock, .. } = *arrival;
        let uploaded = match locks::put_locked(writer, folder, class, upload, lock).await {
            // Another run can have swept its parts away.
            Err(error) if upload.payload.is_sent() && error.kind() == ErrorKind::Store => {
                let upload = self.fetch(object).await?;
                let folder = writer.repo.stable_folder(&[class], &folder.place).await?;
                Box::pin(locks::put_locked(writer, &folder, class, &upload, lock)).await?
            }
            outcome => outcome?,
        };
        if !folder.versions().any(|listed| listed.is(&uploaded.listed)) {
            self.target.count(uploaded.stored.size);
        }
        let others = folder.versions().filter(|other| other.name == upload.name && !other.is(&uploaded.listed));
        let damaged: Vec<_> = others.map(|other| other.version.id.clone()).collect();
        let role = upload.name.role;
        let was_lost = is_due && Role::FILES.contains(&role);
        Ok((was_lost || !damaged.is_empty()).then_some(Restoration { role, damaged }))
    }
}

fn lost_in_source(error: Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => {
            Error::finding(format!("{error}, so it was not copied"), "Run `praxis-worm verify` on the source.")
        }
        _ => error,
    }
}
