//! What `init` prints without a store.

use serde_json::{Value, json};

use crate::support::{Worm, worm};

fn init(arguments: &[&str]) -> Worm {
    worm(&[&["init", "--store", "s3://audit/praxis"], arguments].concat())
}

fn statement<'a>(policy: &'a Value, id: &str) -> Option<&'a Value> {
    policy["Statement"].as_array().unwrap().iter().find(|statement| statement["Sid"] == id)
}

#[test]
fn the_rules_need_no_store_and_no_credentials() {
    let rules = init(&["--print-rules", "--offline", "--other-tier", "400", "--other-tier", "0"]).tiers(30, 0);
    let rules = rules.without("AWS_ACCESS_KEY_ID").without("AWS_SECRET_ACCESS_KEY").exits(0).json();
    let summary = |rule: &Value| json!([rule["Filter"]["Prefix"], rule["Expiration"]["Days"]]);
    let expiring: Vec<_> = rules["Rules"].as_array().unwrap().iter().step_by(2).map(summary).collect();
    assert_eq!(json!(expiring), json!([["praxis/30d/", 30], ["praxis/400d/", 400], ["praxis/_probe/", 1]]));
    worm(&["init", "--store", "folder", "--print-rules", "--offline"]).exits(2).says("only an S3 store");
}

#[test]
fn policies_name_the_regions_partition() {
    for (region, partition) in [
        ("eu-west-1", "aws"),
        ("us-gov-west-1", "aws-us-gov"),
        ("cn-north-1", "aws-cn"),
        ("eusc-de-east-1", "aws-eusc"),
    ] {
        for who in ["host", "writer", "auditor", "admin", "bucket"] {
            let policy = init(&["--print-policy", who]).env("AWS_REGION", region).exits(0).stdout;
            assert_eq!(policy.matches("arn:").count(), policy.matches(&format!("arn:{partition}:s3:::audit")).count());
        }
    }
}

#[test]
fn event_holds_are_denied_only_where_the_store_knows_the_condition() {
    for who in ["host", "writer", "writer-no-holds"] {
        let on_aws = init(&["--print-policy", who, "--provider", "aws"]).exits(0).json();
        let denial = statement(&on_aws, "NeverChangeEventHolds").unwrap();
        assert_eq!(denial["Condition"], json!({"Null": {"s3:object-lock-event-hold": "false"}}));
        assert!(!init(&["--print-policy", who]).exits(0).stdout.contains("event-hold"));
    }
}

#[test]
fn a_key_brings_its_rights_if_it_is_named_by_its_arn() {
    let with_key =
        |who, key| init(&["--print-policy", who, "--provider", "aws"]).env("PRAXIS_WORM_KMS_KEY_ID", key).exits(0);
    let arn = "arn:aws:kms:us-east-1:111122223333:key/1234";
    for (who, actions) in [("auditor", json!(["kms:Decrypt"])), ("host", json!(["kms:Decrypt", "kms:GenerateDataKey"]))]
    {
        assert_eq!(statement(&with_key(who, arn).json(), "UseKey").unwrap()["Action"], actions);
    }
    assert!(statement(&with_key("host", "alias/audit").says("is not a key's ARN").json(), "UseKey").is_none());
}

#[test]
fn the_buckets_policy_admits_an_auditor_to_read_and_nobody_by_a_pattern() {
    let policy = init(&["--print-policy", "bucket", "--auditor", "444455556666"]).exits(0).json();
    assert_eq!(statement(&policy, "DemandTls").unwrap()["Effect"], "Deny");
    let mut own = init(&["--print-policy", "auditor"]).exits(0).json();
    for expected in own["Statement"].as_array_mut().unwrap() {
        expected["Principal"] = json!({"AWS": ["arn:aws:iam::444455556666:root"]});
        assert_eq!(statement(&policy, expected["Sid"].as_str().unwrap()), Some(&*expected));
    }
    for auditor in ["*", "arn:aws:iam::444455556666:role/*", "arn:aws-cn:iam::444455556666:root", "auditor"] {
        init(&["--print-policy", "bucket", "--auditor", auditor]).exits(2).says("names no account");
    }
}

#[test]
fn a_hosts_policy_needs_one_plain_source() {
    init(&["--print-policy", "host"]).without("PRAXIS_WORM_SOURCE").exits(2).says("--source");
    init(&["--print-policy", "host", "--source", "web-*"]).exits(2).says("cannot name a source");
    init(&["--print-policy", "writer", "--source", "web-1"]).exits(0).says("reaches every source");
}
