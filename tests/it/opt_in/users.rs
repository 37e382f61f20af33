//! The test stores' further users, and how they are given the printed policies.

use std::env::var;
use std::fs;
use std::process::Command;
use std::sync::Mutex;

use aws_sdk_s3::Client;
use aws_sdk_s3::config::Credentials;
use aws_sdk_s3::error::ProvideErrorMetadata;
use serde_json::{Value, json};

use crate::stores::server;
use crate::support::{Bucket, Outcome, Worm, block_on, endpoint};

/// Each user with the policy of its name.
pub const USUAL: &[(&str, &str)] = &[("writer", "writer"), ("auditor", "auditor"), ("admin", "admin")];

pub fn governed_bucket() -> Bucket {
    let bucket = Bucket::ready();
    grant(&bucket, USUAL);
    bucket
}

/// Gives each user the policy that is printed for an audience.
pub fn grant(bucket: &Bucket, grants: &[(&str, &str)]) {
    grant_all_but(bucket, grants, &[]);
}

/// The same, less some actions.
pub fn grant_all_but(bucket: &Bucket, grants: &[(&str, &str)], withheld: &[&str]) {
    let printed = |audience: &str| {
        let mut policy = bucket.worm(&["init", "--print-policy", audience]).exits(0).json();
        for statement in policy["Statement"].as_array_mut().unwrap() {
            statement["Action"].as_array_mut().unwrap().retain(|action| withheld.iter().all(|name| action != name));
        }
        // MinIO refuses a statement without an action.
        policy["Statement"].as_array_mut().unwrap().retain(|statement| statement["Action"] != json!([]));
        policy
    };
    let mut policies: Vec<_> = grants.iter().map(|(user, audience)| (*user, printed(audience))).collect();
    match &*server() {
        "minio" => attach_to_users(&endpoint(), bucket, &policies),
        "seaweedfs" | "ceph" => {
            // On Ceph an object belongs to its writer, and even the bucket's owner needs a grant to look at it.
            policies.push(("test", printed("admin")));
            attach_to_bucket(bucket, &policies);
        }
        other => panic!("'{other}' enforces no policy"),
    }
}

fn attach_to_bucket(bucket: &Bucket, policies: &[(&str, Value)]) {
    let mut statements = Vec::new();
    for (user, policy) in policies {
        for mut statement in policy["Statement"].as_array().unwrap().clone() {
            if server() == "seaweedfs" {
                adapt_to_seaweedfs(&mut statement, bucket, user);
            } else {
                statement["Principal"] = json!({"AWS": [format!("arn:aws:iam:::user/{user}")]});
            }
            statement["Sid"] = format!("{user}{}", statement["Sid"].as_str().unwrap()).into();
            statements.push(statement);
        }
    }
    let policy = json!({"Version": "2012-10-17", "Statement": statements}).to_string();
    block_on(bucket.s3.put_bucket_policy().bucket(&bucket.name).policy(policy).send()).unwrap();
}

/// The changes that `docs/stores.md` lists.
fn adapt_to_seaweedfs(statement: &mut Value, bucket: &Bucket, user: &str) {
    statement["Principal"] = json!([format!("arn:aws:iam::000000000000:user/{user}")]);
    if statement["Sid"] == "ReadBucket" {
        statement["Resource"].as_array_mut().unwrap().push(format!("arn:aws:s3:::{}/*", bucket.name).into());
    }
    if statement["Sid"] == "WriteObjects" {
        let in_parts = ["s3:CreateMultipartUpload", "s3:UploadPart", "s3:CompleteMultipartUpload"];
        statement["Action"].as_array_mut().unwrap().extend(in_parts.map(Value::from));
    }
}

/// Runs `mc admin` on the MinIO at `endpoint`, which it knows as `store`, in a folder that has `policy.json`.
pub fn administer(endpoint: &str, arguments: &[&str], policy: &Value) {
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("policy.json"), policy.to_string()).unwrap();
    let credentials = format!("://{}:{}@", var("AWS_ACCESS_KEY_ID").unwrap(), var("AWS_SECRET_ACCESS_KEY").unwrap());
    let mut command = Command::new(var("WORM_TEST_MC").expect("mc: run this test through localstack/run"));
    command.env_clear().env("HOME", home.path()).env("MC_HOST_store", endpoint.replace("://", &credentials));
    command.env("SSL_CERT_FILE", var("WORM_TEST_TLS_CA").unwrap());
    let output = command.current_dir(home.path()).arg("admin").args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// As the manual tells MinIO's administrators to. A policy names one bucket, so those of other tests do not matter.
pub fn attach_to_users(endpoint: &str, bucket: &Bucket, policies: &[(&str, Value)]) {
    // Attaching rewrites a user's whole list of policies.
    static ATTACHING: Mutex<()> = Mutex::new(());
    for (user, policy) in policies {
        let name = format!("{}-{user}", bucket.name);
        administer(endpoint, &["policy", "create", "store", &name, "policy.json"], policy);
        let _alone = ATTACHING.lock();
        administer(endpoint, &["policy", "attach", "store", &name, "--user", user], policy);
    }
}

pub fn by(user: &str, command: Worm) -> Worm {
    command.env("AWS_ACCESS_KEY_ID", user).env("AWS_SECRET_ACCESS_KEY", user.repeat(2))
}

#[track_caller]
pub fn run_by(user: &str, command: Worm, code: i32) -> Outcome {
    let outcome = by(user, command).env("RUST_LOG", "trace").exits(code);
    assert!(!format!("{outcome:?}").contains(&user.repeat(2)), "the secret is in {outcome:?}");
    outcome
}

/// The same bucket, seen by another user's plain client.
pub fn seen_by(user: &str, bucket: &Bucket) -> Bucket {
    let credentials = Credentials::new(user, user.repeat(2), None, None, "tests");
    let config = bucket.s3.config().to_builder().credentials_provider(credentials).build();
    Bucket { name: bucket.name.clone(), s3: Client::from_conf(config) }
}

#[track_caller]
pub fn assert_denied<T: std::fmt::Debug>(reply: Result<T, impl ProvideErrorMetadata>) {
    assert_eq!(reply.unwrap_err().code(), Some("AccessDenied"));
}
