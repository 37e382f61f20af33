//! Moves a folder's objects to the target. All are hashed before any is locked there.

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc::{self, UnboundedSender};

use super::FolderCopy;
use super::original::SourceObject;
use crate::archive::amendment::Amended;
use crate::bundle::{LARGEST_MANIFEST, Name, Place, Restoration};
use crate::repository::{Folder, Upload, verbatim};
use crate::retention::{Lock, Moment, Tier};
use crate::store::{NewObject, Payload, Staged};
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
        let writer = self.target.archiver.writer();
        for object in arrivals.iter().filter_map(|one| one.in_parts.as_ref()) {
            done.warnings.extend(writer.sweep_uploads(&object.key).await?);
        }
        // All are seen through even if one fails, so that no parts are left in the target.
        let (uploads, staged): (Vec<_>, Vec<_>) =
            join_all(arrivals.iter().map(|one| self.fetch_and_stage(one))).await.into_iter().unzip();
        let outcome = match uploads.into_iter().collect::<Result<Vec<_>>>() {
            Ok(uploads) => self.put_all(&arrivals, &uploads, place, are_due).await,
            Err(error) => Err(error),
        };
        for staged in &staged {
            writer.store.unstage(staged).await;
        }
        outcome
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

    /// A file that is at hand is used as it is. A large download sends its parts on while it runs.
    async fn fetch_and_stage(&self, arrival: &Arrival<'_>) -> (Result<Upload>, Staged) {
        let object = arrival.object;
        let upload = |payload| Upload::verbatim(object.listed.name.clone(), payload);
        let fits = |payload: &&Payload| {
            object.stored.is_some_and(|stored| stored.sha256 == payload.sha256())
                && payload.is_in_parts() == self.is_in_parts(payload.size())
        };
        if let Some(payload) = self.local.iter().map(|upload| &upload.payload).find(fits) {
            return (Ok(upload(payload.clone())), Staged::default());
        }
        let (sender, mut parts) = mpsc::unbounded_channel();
        let stage = async {
            let Some(new) = arrival.in_parts.clone() else { return Staged::default() };
            self.target.archiver.store.stage(new, stream::poll_fn(|context| parts.poll_recv(context)).boxed()).await
        };
        let (payload, staged) = tokio::join!(self.download(object, sender), stage);
        let payload = payload.map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                Error::finding(format!("{error}, so it was not copied"), "Run `praxis-worm verify` on the source.")
            }
            _ => error,
        });
        (payload.map(|payload| Upload { staged: staged.clone(), ..upload(payload) }), staged)
    }

    async fn download(&self, object: &SourceObject, parts: UnboundedSender<Payload>) -> Result<Payload> {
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
        self.source.fetch_payload(&expected, self.threshold(), parts).await
    }

    /// The manifest goes last.
    async fn put_all(
        &self,
        arrivals: &[Arrival<'_>],
        uploads: &[Upload],
        place: &Place,
        are_due: bool,
    ) -> Result<Vec<Restoration>> {
        let folder = &self.target.repo().stable_folder(&self.target.classes(), place).await?;
        let (manifest, others): (Vec<_>, Vec<_>) =
            arrivals.iter().zip(uploads).partition(|(_, upload)| upload.name.role == Role::Manifest);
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
        let uploaded = locks::put_locked(writer, folder, arrival.class, upload, arrival.lock).await?;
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
