//! Bundles in a store: listing, loading, downloading and writing once. Nothing here knows a command, or decides or
//! changes a lock.

mod class_listing;
mod download;
mod find;
mod limits;
mod listing;
mod load;
mod locate;
mod matters;
mod releases;
mod rivals;
mod state;
mod superseded;
mod tail;
mod unfinished;
mod unpack;
mod unreadable;
mod upload;

use std::sync::Arc;

use jiff::Timestamp;

pub(crate) use self::download::{Content, Download, ExpectedFile};
pub(crate) use self::limits::Limits;
pub(crate) use self::listing::{Folder, KeyRange, Listed, Results, at_hand};
pub(crate) use self::load::{Loaded, ObjectRef, SignatureCheck, StoredBundle, Uncommitted};
pub(crate) use self::locate::{is_pinned, verbatim, vouches_for};
pub(crate) use self::matters::{MatterSet, MatterState, Matters, StoredMatter};
pub(crate) use self::releases::Releases;
pub(crate) use self::state::{BundleState, ObjectState};
pub(crate) use self::superseded::{BundleIndex, ShippedTrail, TrailEnd, is_uneventful};
pub(crate) use self::tail::Totals;
use self::unreadable::Reads;
pub(crate) use self::unreadable::Unreadable;
pub(crate) use self::upload::{Upload, Uploaded, WriteError, Writer};
use crate::bundle::Layout;
use crate::progress::{Progress, Silent};
use crate::retention::{Clock, SystemClock};
use crate::store::StoreReader;

/// The reading half; [`Writer`] is the other. Cloning is cheap.
#[derive(Clone, Debug)]
pub(crate) struct Repository {
    pub store: Arc<dyn StoreReader>,
    pub layout: Layout,
    pub clock: Arc<dyn Clock>,
    pub progress: Arc<dyn Progress>,
    pub limits: Limits,
    reads: Arc<Reads>,
}

impl Repository {
    pub fn new(store: Arc<dyn StoreReader>) -> Self {
        let layout = Layout { prefix: store.describe().prefix };
        let (limits, reads) = Default::default();
        Self { store, layout, clock: Arc::new(SystemClock), progress: Arc::new(Silent), limits, reads }
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }
}
