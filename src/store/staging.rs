//! Parts that go up while the rest of their object is still being read. They are no version, and under no lock, until
//! a [`Put`] of the same bytes completes them.

use std::sync::{Arc, Mutex, PoisonError};

use super::Put;
use crate::Digest;
use crate::retention::Lock;

/// All that a store must be told of an object before its first part.
#[derive(Clone, Debug, PartialEq)]
pub struct NewObject {
    pub(crate) key: String,
    pub(crate) sha256: Digest,
    pub(crate) lock: Lock,
    pub(crate) bulk: bool,
}

impl From<&Put> for NewObject {
    fn from(put: &Put) -> Self {
        Self { key: put.key.clone(), sha256: put.payload.sha256(), lock: put.lock, bulk: put.bulk }
    }
}

/// A multipart upload that is neither completed nor aborted.
#[derive(Debug)]
pub(super) struct OpenUpload {
    pub object: NewObject,
    pub id: String,
    /// Each part's digest and the store's tag for it, in order.
    pub parts: Vec<(Digest, Option<String>)>,
}

/// An open upload, or none. Clones share it, since it can be used only once.
#[derive(Clone, Debug, Default)]
pub struct Staged(Arc<Mutex<Option<OpenUpload>>>);

impl Staged {
    pub(super) fn new(upload: OpenUpload) -> Self {
        Self(Arc::new(Mutex::new(Some(upload))))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_none()
    }

    /// The upload, if it was begun as `put` asks and has exactly its bytes.
    pub(super) fn take_for(&self, put: &Put) -> Option<OpenUpload> {
        let wanted = put.payload.parts().map(|part| part.sha256());
        self.take_if(|upload| upload.object == put.into() && upload.parts.iter().map(|part| part.0).eq(wanted))
    }

    pub(super) fn take_if(&self, fits: impl FnOnce(&mut OpenUpload) -> bool) -> Option<OpenUpload> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take_if(fits)
    }
}
