//! Tests that need more than LocalStack. `.ci/run` runs each group where it belongs.

mod backdating;
mod ceph_expiry;
mod ceph_multipart;
mod duckdb;
mod minio_encryption;
mod minio_expiry;
mod minio_manual;
mod minio_nginx;
mod minio_uploads;
mod minio_writer;
mod policies;
mod policies_commands;
mod praxis_trails;
mod praxis_trails_search;
mod round_trip;
mod seaweedfs_listing;
mod tls;
mod tools_alerts;
mod tools_audit;
mod tools_claim;
mod tools_logrotate;
mod tools_root;
mod tools_shares;
mod tools_strace;
mod tools_zstd;
mod users;
