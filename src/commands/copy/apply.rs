//! Carries out the plan for one folder. All its objects are fetched and hashed before anything is locked.

use futures_util::future::{join_all, try_join_all};
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use super::FolderCopy;
use crate::bundle::{Fingerprint, LARGEST_MANIFEST, Name, Note};
use crate::commands::amendment::Amended;
use crate::locks::{self, CopyPlan, CopyStep, Pair, Transfer};
use crate::repository::{BundleState, Folder, Listed, Upload, Uploaded, verbatim};
use crate::retention::Moment;
use crate::store::{NewObject, Payload};
use crate::{Digest, Error, ErrorKind, Result, Role, assess};

/// An object of the source that is on its way.
struct Arrival<'a> {
    transfer: &'a Transfer,
    /// What its bytes must be, unless it is a note, whose name says that.
    stored: Option<Fingerprint>,
    note: Option<&'a Note>,
    /// What the target is to be told, if it goes up in parts.
    in_parts: Option<NewObject>,
}

impl FolderCopy<'_> {
    /// Returns the target's state as it was read back.
    pub(super) async fn apply(&self, pair: &Pair<'_>, plan: &CopyPlan, done: &mut Amended) -> Result<BundleState> {
        let transfers = plan.steps.iter().filter_map(CopyStep::transfer);
        let arrivals: Vec<_> = transfers.filter_map(|transfer| Some(self.arrival(pair.from?, transfer))).collect();
        let size = arrivals.iter().fold(0, |sum: u64, one| sum.saturating_add(one.transfer.listed.version.size));
        let _memory = self.target.repo().limits.reserve_memory(size).await;
        let mut uploads = Vec::new();
        let outcome = async {
            self.fetch_all(&arrivals, &mut uploads, done).await?;
            self.take_steps(plan, &uploads).await
        };
        let outcome = Box::pin(outcome).await;
        for (_, upload) in &uploads {
            self.target.writing.store.unstage(&upload.staged).await;
        }
        outcome
    }

    async fn take_steps(&self, plan: &CopyPlan, uploads: &[(&Arrival<'_>, Upload)]) -> Result<BundleState> {
        let (writing, mut state) = (self.target.writing, plan.start.clone());
        let others = &assess::held_by_others(&plan.predicted, Moment::of(writing.clock()));
        let mut folder = state.folder.clone();
        if !uploads.is_empty() {
            tracing::info!(place = %folder.place, objects = uploads.len(), "copying");
            folder = writing.repo().stable_folder(&self.target.classes(), &folder.place).await?;
        }
        let is_file = |step: &CopyStep| {
            step.transfer().is_some_and(|one| ![Role::Note, Role::Manifest].contains(&one.listed.name.role))
        };
        let go_together =
            |a: &CopyStep, b: &CopyStep| (is_file(a) && is_file(b)) || a.transfer().or(b.transfer()).is_none();
        for batch in plan.steps.chunk_by(go_together) {
            let steps: Vec<_> = batch.iter().filter_map(CopyStep::lock).cloned().collect();
            Box::pin(locks::take_steps(writing.writer(), &writing.policy, &mut state, &steps)).await?;
            // The plan does not know a note's author. So one that was just written can have the very bytes of one that
            // is still to come from the source, and must then be adopted rather than stored twice.
            let is_new_note =
                |one: &&Listed| one.name.role == Role::Note && !folder.entries.iter().any(|known| known.is(one));
            let written: Vec<_> = state.folder.entries.iter().filter(is_new_note).cloned().collect();
            folder.entries.extend(written);
            let upload_of =
                |transfer: &Transfer| uploads.iter().find(|(one, _)| one.transfer.object == transfer.object);
            let batch: Vec<_> = batch.iter().filter_map(CopyStep::transfer).filter_map(upload_of).collect();
            // All are seen through even if one fails: a write that is dropped half way might land unseen.
            let outcomes = join_all(batch.iter().map(|(arrival, upload)| self.put(&folder, arrival, upload))).await;
            for ((arrival, _), outcome) in batch.into_iter().zip(outcomes) {
                let Uploaded { listed, stat, .. } = outcome?;
                state.add(listed, arrival.note.cloned(), stat);
            }
        }
        let steps: Vec<_> = plan.steps.iter().filter_map(CopyStep::lock).cloned().collect();
        Box::pin(locks::settle(writing.writer(), &mut state, &steps, &writing.policy, others)).await?;
        // Notes that were expiring here after their manifest belong to the bundle again, once that is back.
        let is_left_over = |listed: &Listed| state.objects.iter().all(|one| !one.object.is(listed));
        if uploads.iter().any(|(one, _)| one.transfer.listed.name.role == Role::Manifest)
            && plan.start.folder.versions_of(Role::Note).any(is_left_over)
        {
            Box::pin(locks::follow_notes(writing.writer(), &mut state, &writing.policy, &Role::ALL.into(), true))
                .await?;
        }
        Ok(state)
    }

    /// The large ones come last and in turn, which bounds the memory. `uploads` has their parts even after a failure.
    async fn fetch_all<'a>(
        &self,
        arrivals: &'a [Arrival<'a>],
        uploads: &mut Vec<(&'a Arrival<'a>, Upload)>,
        done: &mut Amended,
    ) -> Result<()> {
        let small: Vec<_> = arrivals.iter().filter(|one| one.in_parts.is_none()).collect();
        let fetched = try_join_all(small.iter().map(|one| self.fetch(one))).await?;
        uploads.extend(small.into_iter().zip(fetched));
        for arrival in arrivals {
            let Some(new) = &arrival.in_parts else { continue };
            done.warnings.extend(self.target.writing.writer().sweep_uploads(&new.key).await?);
            let upload = match self.relay(arrival, new).await? {
                Some(upload) => upload,
                None => self.fetch(arrival).await?,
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

    fn arrival<'a>(&self, from: &'a BundleState, transfer: &'a Transfer) -> Arrival<'a> {
        let (Transfer { object, listed, class, lock }, place) = (transfer, &from.folder.place);
        let stored = from.objects[*object].fingerprint();
        let in_parts = stored.filter(|stored| self.is_in_parts(stored.size));
        let in_parts = in_parts
            .map(|stored| self.target.writing.writer().new_object(*class, place, &listed.name, stored.sha256, *lock));
        Arrival { transfer, stored, note: from.note_at(*object), in_parts }
    }

    fn at_hand(&self, object: &Arrival<'_>) -> Option<&Payload> {
        self.local.iter().map(|upload| &upload.payload).find(|payload| {
            object.stored.is_some_and(|stored| stored.sha256 == payload.sha256())
                && payload.is_in_parts() == self.is_in_parts(payload.size())
        })
    }

    /// Sends each part on as it arrives. `None` if anything goes wrong on the way: `fetch` and `put` can say what.
    async fn relay(&self, object: &Arrival<'_>, new: &NewObject) -> Result<Option<Upload>> {
        let Some(stored) = object.stored.filter(|_| self.at_hand(object).is_none()) else { return Ok(None) };
        let (store, expected) = (
            &self.target.writing.store,
            verbatim(&object.transfer.listed.version.key, &object.transfer.listed.version.id, stored),
        );
        let (sender, mut receiver) = mpsc::channel(1);
        let parts = stream::poll_fn(move |context| receiver.poll_recv(context)).boxed();
        match tokio::join!(self.from.relay(&expected, sender), store.stage(new.clone(), parts)) {
            (Ok(Some(payload)), staged) if !staged.is_empty() => {
                Ok(Some(Upload { staged, ..Upload::verbatim(object.transfer.listed.name.clone(), payload) }))
            }
            (outcome, staged) => {
                store.unstage(&staged).await;
                outcome.map(|_| None).map_err(lost_in_source)
            }
        }
    }

    /// Its bytes in memory or in a temporary file.
    async fn fetch(&self, object: &Arrival<'_>) -> Result<Upload> {
        let payload = match self.at_hand(object) {
            Some(payload) => payload.clone(),
            None => self.download(object).await.map_err(lost_in_source)?,
        };
        Ok(Upload::verbatim(object.transfer.listed.name.clone(), payload))
    }

    async fn download(&self, object: &Arrival<'_>) -> Result<Payload> {
        let (key, version) = (&object.transfer.listed.version.key, &object.transfer.listed.version.id);
        if let Some(note) = object.note {
            let bytes = self.from.store.read(key, version, 0..LARGEST_MANIFEST).await?;
            if Name::of_note(note.number, &Digest::of(&bytes)) != object.transfer.listed.name {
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
            let (bytes, _) = self.from.fetch(&expected, || Ok(Vec::new())).await?;
            return Ok(Payload::from_bytes(bytes, self.threshold()));
        }
        self.from.fetch_payload(&expected, self.threshold()).await
    }

    async fn put(&self, folder: &Folder, arrival: &Arrival<'_>, upload: &Upload) -> Result<Uploaded> {
        let (writer, Transfer { class, lock, .. }) = (self.target.writing.writer(), arrival.transfer);
        let outcome = match arrival.note {
            Some(_) => locks::put_note(writer, &self.target.writing.policy, folder, *class, upload, *lock).await,
            None => locks::put_locked(writer, folder, *class, upload, *lock).await,
        };
        let uploaded = match outcome {
            // Another run can have swept its parts away.
            Err(error) if upload.payload.is_sent() && error.kind() == ErrorKind::Store => {
                let upload = self.fetch(arrival).await?;
                let folder = writer.repo.stable_folder(&[*class], &folder.place).await?;
                Box::pin(locks::put_locked(writer, &folder, *class, &upload, *lock)).await?
            }
            outcome => outcome?,
        };
        if !folder.versions().any(|listed| listed.is(&uploaded.listed)) {
            self.target.count(uploaded.stored.size);
        }
        Ok(uploaded)
    }
}

fn lost_in_source(error: Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => {
            Error::finding(format!("{error}, so it was not copied"), "Run `praxis-worm verify` on the source.")
                .with_source(error)
        }
        _ => error,
    }
}
