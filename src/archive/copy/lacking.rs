//! Works out which of the source's objects the target lacks, and in what order they are to arrive.

use jiff::Timestamp;

use super::FolderCopy;
use super::original::{Original, SourceObject};
use crate::archive::amendment::Amended;
use crate::repository::{BundleState, Content, Folder, ObjectState, verbatim, vouches_for};
use crate::{Result, Role};

pub(super) struct Lacking<'a> {
    /// What arrives before the locks are raised.
    pub first: Vec<&'a SourceObject>,
    /// In a bundle that is there, protection is raised before the note that promises it.
    pub notes: Vec<&'a SourceObject>,
    /// The notes and signatures among them that the target once had.
    pub lost: Vec<Role>,
}

impl Lacking<'_> {
    pub fn is_empty(&self) -> bool {
        self.first.is_empty() && self.notes.is_empty()
    }
}

impl FolderCopy<'_> {
    /// Also adds to `done` what their arrival will change.
    pub(super) async fn find_lacking<'a>(
        &self,
        original: &'a Original,
        theirs: &Folder,
        state: Option<&BundleState>,
        done: &mut Amended,
    ) -> Result<Lacking<'a>> {
        let mut lacking = Vec::new();
        for object in &original.objects {
            if !self.is_there(object, state).await? {
                lacking.push(object);
            }
        }
        let has_damage = |object: &&SourceObject| theirs.versions().any(|listed| listed.name == object.listed.name);
        // A release whose note is altered in the target was made there, and needs no --release-holds.
        let altered: Vec<_> = lacking.iter().copied().filter(has_damage).filter_map(|one| one.note.as_ref()).collect();
        lacking.retain(|one| {
            one.note.as_ref().is_some_and(|note| altered.iter().any(|other| other.action == note.action))
                || !self.withholds(one, original, state, done)
        });
        let committed = state.filter(|state| !state.bundle.is_stand_in());
        done.amendment.changes.extend(describe(
            &lacking,
            theirs,
            committed,
            self.target.repo().now(),
            self.options.dry_run,
        ));

        let was_there = |one: &&&SourceObject| committed.is_some_and(|state| self.had_once(one, original, state));
        let lost = lacking.iter().filter(was_there).map(|one| one.listed.name.role).collect();
        let (notes, first) =
            lacking.into_iter().partition(|one| committed.is_some() && one.note.is_some() && !has_damage(one));
        Ok(Lacking { first, notes, lost })
    }

    async fn is_there(&self, wanted: &SourceObject, state: Option<&BundleState>) -> Result<bool> {
        for one in state.iter().flat_map(|state| &state.objects) {
            if self.name_in_target(&one.object).as_ref() == Some(&wanted.listed.name)
                && self.is_intact(one, wanted).await?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether an object of the target has the bytes of its namesake in the source.
    pub(super) async fn is_intact(
        &self,
        ObjectState { object, stat }: &ObjectState,
        wanted: &SourceObject,
    ) -> Result<bool> {
        // The others were read and checked when the bundle was loaded.
        let Some(stored) = wanted.stored.filter(|_| Role::FILES.contains(&object.role)) else { return Ok(true) };
        match vouches_for(stat, stored) {
            Some(false) => Ok(false),
            Some(true) if !self.options.read_target || stat.cold => Ok(true),
            _ => {
                let (repo, expected) = (self.target.repo(), verbatim(&object.key, &object.version, stored));
                let _memory = repo.limits.reserve_memory(stored.size).await;
                Ok(matches!(repo.check_content(&expected).await?, Content::Intact(_)))
            }
        }
    }
}

fn describe(
    lacking: &[&SourceObject],
    theirs: &Folder,
    committed: Option<&BundleState>,
    now: Timestamp,
    dry_run: bool,
) -> Vec<String> {
    let verb = if dry_run { "would be" } else { "is" };
    let mut roles: Vec<_> = lacking.iter().map(|one| one.listed.name.role).collect();
    roles.dedup();
    if theirs.versions_of(Role::Manifest).next().is_none() && !roles.is_empty() {
        let what = if roles.contains(&Role::Manifest) { "it" } else { "what is left of it" };
        return vec![format!("{what} {verb} copied")];
    }
    let has_expired = |role| committed.is_some_and(|state| state.has_expired(role, now));
    let clause = |role| match role {
        Role::Note | Role::Signature => format!("a {role} {verb} copied"),
        _ if has_expired(role) => format!("the {role} had expired there, and {verb} copied again"),
        _ => format!("the {role} was lost or altered, and {verb} put back"),
    };
    roles.into_iter().map(clause).collect()
}
