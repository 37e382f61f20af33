//! Keeps a watched trail's new segments under the open matters. The matters are listed before a round's first
//! segment, so that its hold can go with the upload, and again after its last, in case one was placed meanwhile.

use super::{Context, Round};
use crate::bundle::{Place, Span};
use crate::commands::matters::{join, unmet, warnings};
use crate::repository::Matters;
use crate::retention::Tier;
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub(super) struct MatterWatch {
    matters: Matters,
    is_fresh: bool,
    /// The segments since the last listing, each with whether it is known to meet what that showed.
    shipped: Vec<(Place, bool)>,
    /// Kept until a later segment meets its matters, so that an idle round does not pass for a success.
    pub unmet: Option<Error>,
}

impl MatterWatch {
    /// Whether an open matter covers records from `span`. If that cannot be told, the segment goes first.
    pub async fn covers(&mut self, context: &Context, span: Span, round: &mut Round) -> bool {
        let repo = context.writing.repo();
        if !self.is_fresh
            && let Ok(matters) = self.matters.list_again(repo, &context.source).await
        {
            let has_news = matters.has_news_since(&self.matters);
            self.shipped.iter_mut().for_each(|(_, is_met)| *is_met &= !has_news);
            self.matters = matters;
            self.is_fresh = true;
        }
        let set = self.matters.read_open(repo, span).await;
        context.warn_once(warnings(&self.matters, &set), round);
        !set.valid.is_empty() || set.failure.is_some()
    }

    /// Takes note of a segment that is in the store, and gives it its notes at once if it `needs_holds`.
    pub async fn add(&mut self, context: &Context, classes: &[Tier], place: Place, needs_holds: bool) {
        // Noted first, in case this future is dropped.
        self.shipped.push((place.clone(), !needs_holds));
        self.unmet =
            if needs_holds { join(&context.writing, classes, &place, None, &self.matters).await.err() } else { None };
        let may_pass = self.unmet.as_ref().is_some_and(|error| error.kind() == ErrorKind::Store);
        if let Some((_, is_met)) = self.shipped.last_mut() {
            *is_met = !may_pass;
        }
    }

    /// For a segment that an earlier run stored, and may not have got to hold.
    pub fn adopt(&mut self, place: Place) {
        self.shipped.push((place, false));
    }

    pub fn forget_listing(&mut self) {
        self.is_fresh = false;
    }

    /// Fails if the store does, and then keeps the segments for the next round. A refusal is left in `unmet`.
    pub async fn end_round(&mut self, context: &Context, classes: &[Tier]) -> Result<()> {
        let Some((last, _)) = self.shipped.last() else { return Ok(()) };
        let matters = match self.matters.list_again(context.writing.repo(), &context.source).await {
            Ok(matters) => matters,
            Err(error) if error.kind() == ErrorKind::Store => return Err(unmet(last, &[], &error)),
            Err(error) => {
                self.unmet = Some(unmet(last, &[], &error));
                self.shipped.clear();
                return Ok(());
            }
        };
        let has_news = matters.has_news_since(&self.matters);
        self.matters = matters;
        self.shipped.retain(|(_, is_met)| has_news || !is_met);
        if self.matters.is_empty() {
            self.shipped.clear();
        }
        self.shipped.iter_mut().for_each(|(_, is_met)| *is_met = false);
        // A failure that may pass is the next attempt's to tell.
        self.unmet.take_if(|error| error.kind() == ErrorKind::Store);
        while let Some((place, _)) = self.shipped.last() {
            match Box::pin(join(&context.writing, classes, place, None, &self.matters)).await {
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::Store => return Err(error),
                Err(error) => self.unmet = Some(error),
            }
            self.shipped.pop();
        }
        Ok(())
    }
}
