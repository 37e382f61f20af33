//! The manual's query. `WORM_TEST_DUCKDB` names a `duckdb` command.
//!
//! Reading S3 takes an extension that is signed only where it is downloaded from its makers. So the query runs on a
//! copy of what a plain S3 client sees, and the manual's two statements that connect are not run.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Bucket, TrailSpec, Workdir, block_on};

fn query(bucket: &Bucket) -> Value {
    let copy = Workdir::new();
    for object in block_on(bucket.s3.list_objects_v2().bucket(&bucket.name).send()).unwrap().contents() {
        let key = object.key().unwrap();
        let reply = block_on(bucket.s3.get_object().bucket(&bucket.name).key(key).send()).unwrap();
        fs::create_dir_all(copy.path(key).parent().unwrap()).unwrap();
        fs::write(copy.path(key), block_on(reply.body.collect()).unwrap().to_vec()).unwrap();
    }
    let manual = include_str!("../../../docs/auditing.md");
    let sql = manual.split_once("```sql\n").unwrap().1.split_once("```").unwrap().0;
    let sql = sql[sql.find("SELECT").unwrap()..].replace("s3://audit-archive/praxis", "trails");
    let mut duckdb = Command::new(std::env::var_os("WORM_TEST_DUCKDB").expect("WORM_TEST_DUCKDB is not set"));
    duckdb.args(["-json", "-c", &format!("SET autoinstall_known_extensions = false; {sql}")]);
    let output = duckdb.current_dir(copy.path("")).env("HOME", copy.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
#[ignore = "needs a store and DuckDB"]
fn the_manuals_query_reads_plain_and_zstd_logs_but_none_under_a_marker() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    for method in ["none", "zstd"] {
        bucket.worm(&["archive", "--compress", method]).arg(TrailSpec::default().write(dir.path(method))).exits(0);
    }
    let segment = format!("trails/365d/_live/host/20260101T000000Z-{:032}/0000000000/audit.jsonl", 0);
    bucket.put(&segment, br#"{"tool":"probe","decision":"allowed"}"#);
    let probes = |calls: u64| json!({"tool": "probe", "decision": "allowed", "calls": calls});
    assert_eq!(query(&bucket)[0], probes(38));
    bucket.place_delete_marker(&bucket.only("/audit.jsonl.zst").key);
    assert_eq!(query(&bucket)[0], probes(19));
    // Both logs, and the segment's line, which no manifest lists.
    assert_eq!(bucket.worm(&["search", "--where", "tool=probe", "--count"]).exits(0).stdout, "39\n");
}
