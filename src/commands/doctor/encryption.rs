//! Whether the objects rest on a key that someone could delete. A server can encrypt with no setting on the bucket.

use super::{Diagnosis, Status};
use crate::error::{Result, quoted};
use crate::repository::Repository;
use crate::store::{Encryption, Protection, Stat};

const NAME: &str = "encryption";
const KMS_ADVICE: &str = "Deleting or disabling that key makes every locked object unreadable, unless it is AWS's own aws/s3, which nobody can. Let no user do either (on AWS, deny kms:ScheduleKeyDeletion and kms:DisableKey), and back up a key service of your own.";

/// What is known about encryption, kept so that a probe can add its own object.
pub(crate) struct Evidence {
    /// The key that the bucket's setting names.
    pub(super) bucket_key: Result<Option<String>>,
    pub(super) objects: Vec<Stat>,
    pub(super) protection: Protection,
}

impl Evidence {
    /// An object that was just written shows what the bucket's setting does, even to a user who may not read that.
    pub fn add_new_object(&mut self, stat: Stat) {
        self.objects.push(stat);
        if self.bucket_key.is_err() {
            self.bucket_key = Ok(None);
        }
    }

    pub fn report(self, repo: &Repository, diagnosis: &mut Diagnosis) -> Result<()> {
        if let Some(warning) = self.warning(repo) {
            diagnosis.add(NAME, Status::Warning, warning);
        } else if diagnosis.unless_denied(NAME, self.bucket_key)?.is_some() {
            let message = if self.objects.is_empty() {
                "The bucket names no key, but a server can encrypt by itself, and there is no object to check. `doctor --probe` writes one.".into()
            } else {
                format!(
                    "The bucket names no KMS key, and none of the {} objects sampled is under one.",
                    self.objects.len()
                )
            };
            diagnosis.add(NAME, Status::Ok, message);
        }
        Ok(())
    }

    fn warning(&self, repo: &Repository) -> Option<String> {
        if repo.store.describe().names_kms_key {
            return Some(format!("PRAXIS_WORM_KMS_KEY_ID names a KMS key. {KMS_ADVICE}"));
        }
        if let Ok(Some(key)) = &self.bucket_key {
            return Some(format!("The bucket encrypts under the KMS key {}. {KMS_ADVICE}", quoted(key)));
        }
        let is_minio = self.protection.software.as_ref().is_some_and(|name| name.starts_with("MinIO"));
        self.objects.iter().find_map(|stat| match stat.encryption.as_ref()? {
            Encryption::Kms(Some(key)) => {
                Some(format!("Objects are encrypted under the KMS key {}. {KMS_ADVICE}", quoted(key)))
            }
            Encryption::Kms(None) => Some(format!("Objects are encrypted under a KMS key. {KMS_ADVICE}")),
            Encryption::S3 if is_minio => Some("Objects are encrypted with SSE-S3, which on MinIO rests on a key of its key service. Losing that key makes every locked object unreadable, so back it up and let no user delete it.".into()),
            Encryption::S3 | Encryption::BucketDefault => None,
        })
    }
}
