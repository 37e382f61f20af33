//! Least-privilege IAM policies.

use std::ffi::OsStr;

use serde_json::json;

use crate::store::url::Location;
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
    pub const ANY_POLICY: &str = "Compare this user's policy with what `praxis-worm init --print-policy writer` (or auditor, admin) prints. If it has the right, a bucket policy or an organisation's policy denies it.";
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

/// The JSON text of the IAM policy that `audience` needs for the store at `url`.
///
/// # Errors
/// If `url` names no S3 store.
pub fn iam_policy(url: impl AsRef<OsStr>, audience: Audience) -> Result<String> {
    let Location::S3 { bucket, prefix } = Location::parse(url.as_ref())? else {
        return Err(Error::settings("only an S3 store has IAM policies", "Give --store s3://BUCKET/PREFIX."));
    };
    let bucket = format!("arn:aws:s3:::{bucket}");
    let objects = format!("{bucket}/{prefix}*");
    let statement = |id: &str, effect: &str, actions: &[&str], resource: &str| json!({"Sid": id, "Effect": effect, "Action": actions, "Resource": [resource]});
    let hold = |id: &str, effect: &str, operator: &str, value: &str| {
        let mut statement = statement(id, effect, &HOLD, &objects);
        statement["Condition"] = json!({operator: {"s3:object-lock-legal-hold": value}});
        statement
    };
    let mut statements = vec![
        statement("ReadBucket", "Allow", &READ_BUCKET, &bucket),
        statement("ReadObjects", "Allow", &READ_OBJECTS, &objects),
    ];
    if matches!(audience, Audience::Auditor | Audience::Admin) {
        statements.push(statement("ReadSettings", "Allow", &READ_SETTINGS, &bucket));
    }
    if audience != Audience::Auditor {
        statements.push(statement("ListUploads", "Allow", &["s3:ListBucketMultipartUploads"], &bucket));
        statements.push(statement("WriteObjects", "Allow", &WRITE_OBJECTS, &objects));
    }
    if matches!(audience, Audience::Writer | Audience::WriterWithoutHolds) {
        // A locked version under a key that only its writer has is one that nobody else can read or delete.
        // SSE-C has no other algorithm, and a store that does not know the condition finds this one false.
        let mut denial = statement("NeverUseCustomerKeys", "Deny", &["s3:PutObject"], &objects);
        denial["Condition"] = json!({"StringEquals": {"s3:x-amz-server-side-encryption-customer-algorithm": "AES256"}});
        statements.push(denial);
    }
    match audience {
        // A store that does not know the condition must allow neither placing nor lifting. That takes a denial, since
        // Ceph lets an object's owner do whatever no policy denies.
        Audience::Writer => statements.extend([
            hold("PlaceHolds", "Allow", "StringEquals", "ON"),
            hold("NeverLiftHolds", "Deny", "StringEquals", "OFF"),
            hold("NeverChangeHoldsUnseen", "Deny", "Null", "true"),
            statement("NeverDestroy", "Deny", &DESTROY, &objects),
        ]),
        Audience::WriterWithoutHolds => statements.extend([
            statement("NeverChangeHolds", "Deny", &HOLD, &objects),
            statement("NeverDestroy", "Deny", &DESTROY, &objects),
        ]),
        Audience::Admin => statements.extend([
            statement("SetUpBucket", "Allow", &SET_UP, &bucket),
            statement("PlaceAndLiftHolds", "Allow", &HOLD, &objects),
            statement("DeleteProbes", "Allow", &DESTROY[1..], &format!("{bucket}/{prefix}_probe/*")),
        ]),
        Audience::Auditor => {}
    }
    Ok(format!("{:#}\n", json!({"Version": "2012-10-17", "Statement": statements})))
}
