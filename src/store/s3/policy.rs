//! Least-privilege IAM policies.

use std::ffi::OsStr;

use serde_json::{Value, json};

use super::aws;
use super::client::configured_place;
use crate::error::quoted;
use crate::retention::{Policy, SHORTEST_BENEATH_HOLD};
use crate::store::url::{Location, is_plain};
use crate::store::{Encryption, StoreOptions};
use crate::{Error, Result};

/// Whom a policy is for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Audience {
    /// Runs `archive`, `watch` and `renew`, and can place holds. Cannot delete, nor lift a hold, except on MinIO.
    Writer,
    /// Runs `list`, `verify`, `restore`, `prove`, `report`, `recover` and `doctor`. Cannot write.
    Auditor,
    /// Runs `init`, `hold --release` and `doctor --probe` besides. Can delete probes alone.
    Admin,
    /// A writer that can change no hold, for stores such as MinIO where the right to place one also lifts it.
    WriterWithoutHolds,
}

/// What to tell a user who lacks a right. Only a policy that has the right may be advised.
pub(super) mod advice {
    pub const ANY_POLICY: &str = "Compare this user's policy with what `praxis-worm init --print-policy host` (or writer, auditor, admin) prints. If it has the right, a bucket policy or an organisation's policy denies it.";
    pub const THAW: &str = "No printed policy has that right, since a thaw costs money. Grant it on the prefix.";
    pub const AUDITOR: &str = "Run this as the auditor or the admin, whose printed policies have that right.";
    pub const ADMIN: &str = "Run this as the admin; `praxis-worm init --print-policy admin` prints that policy.";
    pub const HOLD: &str = "Run this as the admin, whose policy `praxis-worm init --print-policy admin` prints. No writer may lift a hold, and on a store that cannot tell placing from lifting, such as MinIO, none may place one on a stored object.";
    pub const HELD_UPLOAD: &str = "This object needs a hold. If the writer's policy is in place, the store does not let it place one: run this as the admin, whose policy `praxis-worm init --print-policy admin` prints.";
    pub const BYPASS: &str =
        "No printed policy has that right, since it also ends GOVERNANCE locks. Grant it for this one run.";
}

/// Without `s3:ListBucket`, AWS answers 403 for an object that is gone, which would hide the finding.
const READ_BUCKET: [&str; 5] = [
    "s3:GetBucketObjectLockConfiguration",
    "s3:GetBucketVersioning",
    "s3:GetLifecycleConfiguration",
    "s3:ListBucket",
    "s3:ListBucketVersions",
];
/// For `s3:GetEncryptionConfiguration`: Ceph 16 rejects a whole policy that names it, or a narrower pattern for it.
/// On the bucket's own ARN this reaches settings alone, and no object.
const READ_SETTINGS: [&str; 1] = ["s3:Get*"];
const READ_OBJECTS: [&str; 4] =
    ["s3:GetObject", "s3:GetObjectLegalHold", "s3:GetObjectRetention", "s3:GetObjectVersion"];
const WRITE_OBJECTS: [&str; 3] = ["s3:AbortMultipartUpload", "s3:PutObject", "s3:PutObjectRetention"];
const SET_UP: [&str; 4] = [
    "s3:CreateBucket",
    "s3:PutBucketObjectLockConfiguration",
    "s3:PutBucketVersioning",
    "s3:PutLifecycleConfiguration",
];
const DESTROY: [&str; 3] = ["s3:BypassGovernanceRetention", "s3:DeleteObject", "s3:DeleteObjectVersion"];
const HOLD: [&str; 1] = ["s3:PutObjectLegalHold"];
const LEGAL_HOLD: &str = "s3:object-lock-legal-hold";
/// Every class. A `*` here would also match `30d/web-2/BUNDLE`, and so reach into another source.
const CLASSES: [&str; 6] = ["?d", "??d", "???d", "????d", "?????d", "indefinite"];
/// `?` matches a slash too, so `?????d` fits `30d/cd`, the folder of a source with a short name. These are such paths.
const NO_CLASSES: [&str; 4] = ["*/d", "*/?d", "*/??d", "*/???d"];
/// A lock is rounded up to midnight, and a note can outlast its bundle by a week.
const DAYS_OVER_CEILING: u64 = 10;

/// The JSON text of the IAM policy that `audience` needs for the store at `url`, in a form that every store takes.
/// [`Policies`] fits it to the store.
///
/// # Errors
/// If `url` names no S3 store.
pub fn iam_policy(url: impl AsRef<OsStr>, audience: Audience) -> Result<String> {
    Ok(Policies::portable(url.as_ref())?.user(audience))
}

/// Writes the policies for one S3 store, as JSON text.
#[derive(Clone, Debug)]
pub struct Policies {
    bucket: String,
    prefix: String,
    partition: &'static str,
    is_aws: Option<bool>,
    kms_key: Option<String>,
}

impl Policies {
    /// Fits them to the region, the endpoint and the KMS key of `options`. It sends no request.
    ///
    /// # Errors
    /// If `url` names no S3 store, or the AWS profile cannot be read.
    pub async fn new(url: impl AsRef<OsStr>, options: &StoreOptions) -> Result<Self> {
        let portable = Self::portable(url.as_ref())?;
        let (region, endpoint) = configured_place(options).await?;
        Ok(Self {
            partition: aws::partition(region.as_deref().unwrap_or_default()).name,
            is_aws: endpoint.as_deref().map(aws::is_endpoint).or(region.map(|_| true)),
            kms_key: if let Encryption::Kms(key) = &options.encryption { key.clone() } else { None },
            ..portable
        })
    }

    fn portable(url: &OsStr) -> Result<Self> {
        let Location::S3 { bucket, prefix } = Location::parse(url)? else {
            return Err(Error::settings("only an S3 store has IAM policies", "Give --store s3://BUCKET/PREFIX."));
        };
        Ok(Self { bucket, prefix, partition: "aws", is_aws: None, kms_key: None })
    }

    /// Says whether the store is AWS's, whatever the endpoint suggests. Other stores reject some of AWS's conditions.
    #[must_use]
    pub fn on_aws(self, is_aws: bool) -> Self {
        Self { is_aws: Some(is_aws), ..self }
    }

    /// What the policies had to leave out.
    #[must_use]
    pub fn warnings(&self) -> Vec<String> {
        let warning = match self.is_aws {
            None => {
                "no region or endpoint is set, so this policy is for a store other than AWS; for AWS, set AWS_REGION"
            }
            Some(true) if self.kms_key.is_some() && self.key_arn().is_none() => {
                "PRAXIS_WORM_KMS_KEY_ID is not a key's ARN, so this policy has no right to the key; give the ARN"
            }
            Some(_) => return Vec::new(),
        };
        vec![warning.into()]
    }

    /// The identity policy of a user who works on every source.
    #[must_use]
    pub fn user(&self, audience: Audience) -> String {
        let (bucket, objects) = ([self.arn()], [self.key("*")]);
        let mut statements = self.reading(&objects, matches!(audience, Audience::Auditor | Audience::Admin));
        if audience != Audience::Auditor {
            statements.push(allow("ListUploads", &["s3:ListBucketMultipartUploads"], &bucket));
            statements.push(allow("WriteObjects", &WRITE_OBJECTS, &objects));
        }
        match audience {
            Audience::Writer => {
                statements.push(when(allow("PlaceHolds", &HOLD, &objects), "StringEquals", LEGAL_HOLD, "ON"));
                statements.extend(self.denials_for_writers(true));
            }
            Audience::WriterWithoutHolds => statements.extend(self.denials_for_writers(false)),
            Audience::Admin => statements.extend([
                allow("SetUpBucket", &SET_UP, &bucket),
                allow("PlaceAndLiftHolds", &HOLD, &objects),
                allow("DeleteProbes", &DESTROY[1..], &[self.key("_probe/*")]),
            ]),
            Audience::Auditor => {}
        }
        statements.extend(self.use_of_key(audience != Audience::Auditor));
        document(&statements)
    }

    /// The identity policy of a host that reads and writes `source` alone, in any class, and locks nothing for longer
    /// than the ceiling of `policy`.
    ///
    /// # Errors
    /// If `source` cannot name a source.
    pub fn host(&self, source: &str, policy: &Policy) -> Result<String> {
        if !source.starts_with(|first: char| first.is_ascii_alphanumeric()) || !is_plain(source) {
            let message = format!("{} cannot name a source", quoted(source));
            return Err(Error::settings(message, "Give one host's name, with no pattern."));
        }
        let folders = |classes: &[&str]| -> Vec<String> {
            let both = |class| ["", "_live/"].map(|live| self.key(&format!("{class}/{live}{source}/*")));
            classes.iter().flat_map(both).collect()
        };
        let shared = ["_matters/_all".into(), format!("_matters/{source}"), format!("_releases/{source}")];
        let own = [folders(&CLASSES), vec![self.key("_probe/*")]].concat();
        // On AWS, a hold that comes with an upload takes this right. On MinIO it does not, and the right would also lift one.
        let places_holds = self.is_aws == Some(true);
        let actions = [&READ_OBJECTS[..], &WRITE_OBJECTS, if places_holds { &HOLD } else { &[] }].concat();
        let longest = policy.ceiling().max(SHORTEST_BENEATH_HOLD) + DAYS_OVER_CEILING;
        let long_lock = deny("NeverLockBeyondCeiling", &["s3:PutObjectRetention"], &[self.key("*")]);

        let mut statements = self.reading(&shared.map(|folder| self.key(&format!("{folder}/*"))), false);
        statements.extend([
            allow("ListUploads", &["s3:ListBucketMultipartUploads"], &[self.arn()]),
            allow("KeepOwnSource", &actions, &own),
            deny("NeverReachOtherSources", &actions, &folders(&NO_CLASSES)),
            when(long_lock, "NumericGreaterThan", "s3:object-lock-remaining-retention-days", &longest.to_string()),
        ]);
        statements.extend(self.denials_for_writers(places_holds));
        statements.extend(self.use_of_key(true));
        Ok(document(&statements))
    }

    /// The bucket's own policy on AWS. It demands TLS, and lets `auditors` of other accounts read. Each is the ARN of a
    /// role or a user, or an account's id.
    ///
    /// # Errors
    /// If one is neither.
    pub fn bucket(&self, auditors: &[String]) -> Result<String> {
        let everything = [self.arn(), format!("{}/*", self.arn())];
        let mut tls = when(deny("DemandTls", &["s3:*"], &everything), "Bool", "aws:SecureTransport", "false");
        tls["Principal"] = "*".into();
        let principals = auditors.iter().map(|auditor| self.principal(auditor)).collect::<Result<Vec<_>>>()?;
        let mut statements = if principals.is_empty() { Vec::new() } else { self.reading(&[self.key("*")], true) };
        for statement in &mut statements {
            statement["Principal"] = json!({"AWS": principals});
        }
        statements.insert(0, tls);
        Ok(document(&statements))
    }

    fn principal(&self, auditor: &str) -> Result<String> {
        let start = format!("arn:{}:iam::", self.partition);
        let arn = if aws::is_account(auditor) { format!("{start}{auditor}:root") } else { auditor.into() };
        let is_one = |(account, name): (&str, &str)| {
            aws::is_account(account)
                && (name == "root" || name.starts_with("role/") || name.starts_with("user/"))
                && !name.contains(['*', '?', ' '])
        };
        if arn.strip_prefix(&start).and_then(|rest| rest.split_once(':')).is_some_and(is_one) {
            return Ok(arn);
        }
        let hint = format!("Give an account's 12 digits, or an ARN such as {start}111122223333:role/auditor.");
        Err(Error::settings(format!("{} names no account, role or user in this partition", quoted(auditor)), hint))
    }

    fn reading(&self, objects: &[String], with_settings: bool) -> Vec<Value> {
        let bucket = [self.arn()];
        let mut statements =
            vec![allow("ReadBucket", &READ_BUCKET, &bucket), allow("ReadObjects", &READ_OBJECTS, objects)];
        statements.extend(with_settings.then(|| allow("ReadSettings", &READ_SETTINGS, &bucket)));
        statements
    }

    fn denials_for_writers(&self, places_holds: bool) -> Vec<Value> {
        let never = |id, actions: &[&str]| deny(id, actions, &[self.key("*")]);
        // A locked version under a key that only its writer has is one that nobody else can read or delete.
        // SSE-C has no other algorithm, and a store that does not know the condition finds this one false.
        let sse_c = "s3:x-amz-server-side-encryption-customer-algorithm";
        let mut denials = vec![when(never("NeverUseCustomerKeys", &["s3:PutObject"]), "StringEquals", sse_c, "AES256")];
        if places_holds {
            // A store that does not know the condition must allow neither placing nor lifting. That takes a denial,
            // since Ceph lets an object's owner do whatever no policy denies.
            denials.push(when(never("NeverLiftHolds", &HOLD), "StringEquals", LEGAL_HOLD, "OFF"));
            denials.push(when(never("NeverChangeHoldsUnseen", &HOLD), "Null", LEGAL_HOLD, "true"));
        } else {
            denials.push(never("NeverChangeHolds", &HOLD));
        }
        denials.push(never("NeverDestroy", &DESTROY));
        if self.is_aws == Some(true) {
            // The right to set a lock also sets and releases an event hold, under which a lock never ends.
            let event_holds = never("NeverChangeEventHolds", &["s3:PutObject", "s3:PutObjectRetention"]);
            denials.push(when(event_holds, "Null", "s3:object-lock-event-hold", "false"));
        }
        denials
    }

    fn use_of_key(&self, writes: bool) -> Option<Value> {
        let actions: &[&str] = if writes { &["kms:Decrypt", "kms:GenerateDataKey"] } else { &["kms:Decrypt"] };
        Some(allow("UseKey", actions, &[self.key_arn()?.into()]))
    }

    /// A policy can name a key by its ARN alone, and not by an id or an alias.
    fn key_arn(&self) -> Option<&str> {
        self.kms_key
            .as_deref()
            .filter(|key| self.is_aws == Some(true) && key.starts_with("arn:") && key.contains(":key/"))
    }

    fn arn(&self) -> String {
        format!("arn:{}:s3:::{}", self.partition, self.bucket)
    }

    fn key(&self, pattern: &str) -> String {
        format!("{}/{}{pattern}", self.arn(), self.prefix)
    }
}

fn allow(id: &str, actions: &[&str], resources: &[String]) -> Value {
    json!({"Sid": id, "Effect": "Allow", "Action": actions, "Resource": resources})
}

fn deny(id: &str, actions: &[&str], resources: &[String]) -> Value {
    json!({"Sid": id, "Effect": "Deny", "Action": actions, "Resource": resources})
}

fn when(mut statement: Value, operator: &str, key: &str, value: &str) -> Value {
    statement["Condition"] = json!({operator: {key: value}});
    statement
}

fn document(statements: &[Value]) -> String {
    format!("{:#}\n", json!({"Version": "2012-10-17", "Statement": statements}))
}
