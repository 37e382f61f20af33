//! Checks [praxis](https://github.com/rmednitzer/aiops-mcp) audit trails and stores them under S3 Object Lock, so
//! that the store itself refuses changes and later expires them.
//!
//! A *trail* is an audit log with its evidence and anchor files. Once archived it is a *bundle*, filed under its
//! *source*, such as a host's name. An [`Archiver`](archive::Archiver) writes to a store, and an
//! [`Auditor`](archive::Auditor) only reads. Their async functions need a Tokio runtime with timers and I/O. Turn off
//! the default feature `cli` to leave out the command's dependencies.
//!
//! # Write a trail and archive it
//!
//! [`store::open`] takes `s3://BUCKET/PREFIX`, a folder or `memory://`. **On S3 the default lock is COMPLIANCE, which
//! nobody can shorten or undo**, so try a [`Policy`](retention::Policy) in memory first.
//!
//! ```
//! use praxis_worm::archive::{ArchiveOptions, Archiver, Selection, VerifyOptions};
//! use praxis_worm::retention::{Policy, Tiers};
//! use praxis_worm::store::{self, StoreOptions};
//! use praxis_worm::trail::{Entry, Session, Trail, Writer, WriterOptions};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! // Keep the log for 30 days, and its evidence for 400.
//! let tiers = Tiers::new(30, 400);
//! let trail = Trail::at(folder.path().join("audit.jsonl"));
//! let mut writer = Writer::open(&trail, WriterOptions::default())?;
//! writer.bind_session(&Session::new("1.4.0", "0".repeat(64)), Some(tiers))?;
//! writer.append(&Entry::new("deploy"))?;
//! writer.close()?;
//!
//! let store = store::open("memory://", &StoreOptions::default()).await?;
//! let archiver = Archiver::new(store, Policy::new(tiers));
//! archiver.init().await?;
//! let archived = archiver.archive(&trail, &"web-1".parse()?, &ArchiveOptions::default()).await?;
//!
//! let selection = Selection::of_id(archived.id.as_str());
//! archiver.auditor().verify(&selection, &VerifyOptions::default()).await?.into_result()?;
//! # Ok(())
//! # }
//! ```
//!
//! `archive` succeeds only after it has read every lock back from the store. After a failure, call it again.
//!
//! # Find a record and prove it
//!
//! A [`Proof`](bundle::Proof) is JSON that a third party can check without the store or the other records.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use praxis_worm::archive::{Auditor, SearchOptions, Selection};
//! use praxis_worm::bundle::Proof;
//!
//! async fn prove_denials(auditor: &Auditor) -> Result<Vec<Proof>, Box<dyn std::error::Error>> {
//!     let mut options = SearchOptions::default();
//!     options.conditions.push("decision=denied".parse()?);
//!
//!     let mut found = Vec::new();
//!     let searched = auditor
//!         .search(&Selection::default(), &options, |one| {
//!             // A record that only a watcher has shipped has no bundle yet, and so no proof.
//!             if let (Some(bundle), Some(record)) = (one.bundle, one.record) {
//!                 found.push((one.source.clone(), bundle.clone(), record));
//!             }
//!             ControlFlow::Continue(())
//!         })
//!         .await?;
//!     if !searched.complete {
//!         return Err(format!("not searched: {:?}", searched.not_searched).into());
//!     }
//!
//!     let mut proofs = Vec::new();
//!     for (source, bundle, record) in found {
//!         proofs.push(auditor.prove(Some(&source), bundle.as_str(), record).await?);
//!     }
//!     Ok(proofs)
//! }
//! ```
//!
//! # Hold a period for a legal matter
//!
//! A hold keeps bundles beyond their dates until it is released. A hold on a period also reaches the bundles that
//! arrive later.
//!
//! ```
//! use praxis_worm::archive::{Archiver, HoldAction, HoldOptions, Selection};
//!
//! async fn hold_march(archiver: &Archiver) -> Result<(), Box<dyn std::error::Error>> {
//!     let mut march = Selection::of_source("web-1".parse()?);
//!     march.since = Some("2026-03-01T00:00:00Z".parse()?);
//!     march.until = Some("2026-03-31T23:59:59.999999999Z".parse()?);
//!
//!     let mut options = HoldOptions::default();
//!     options.apply = true; // Without this, the result is only a plan.
//!     archiver.hold(&march, &HoldAction::Place("case 2026-17".into()), &options).await?.into_result()?;
//!     Ok(())
//! }
//! ```
//!
//! # Keep a copy in a second store
//!
//! [`StoreOptions::isolated`](store::StoreOptions::isolated) gives a store its own endpoint and credentials, whatever
//! the process's environment says. [`Archiver::copy_from`](archive::Archiver::copy_from) then copies what that store
//! lacks, with the same locks and holds. `examples/two_stores.rs` shows both.
//!
//! # Other tasks
//!
//! | To | Use |
//! |---|---|
//! | check a trail without a store | [`Trail::check`](trail::Trail::check) |
//! | move a closed trail into a spool | [`Trail::rotate`](trail::Trail::rotate) |
//! | read the tiers from praxis's variables | [`Policy::from_vars`](retention::Policy::from_vars) |
//! | sign manifests | [`SigningKey`](bundle::SigningKey), [`Signers`](bundle::Signers) |
//! | ship a trail while it is written | [`Archiver::watch`](archive::Archiver::watch) |
//! | lengthen or repair locks | [`Archiver::renew`](archive::Archiver::renew) |
//! | see what is stored | [`Auditor::list`](archive::Auditor::list), [`status`](archive::Auditor::status) |
//! | get files back | [`Auditor::restore`](archive::Auditor::restore), [`recover`](archive::Auditor::recover) |
//! | check a bucket | [`Auditor::doctor`](archive::Auditor::doctor), [`Archiver::probe`](archive::Archiver::probe) |
//! | make time pass in a test | [`Clock`](retention::Clock), [`MemoryStore`](store::MemoryStore) |
//!
//! # Errors and reports
//!
//! Each [`Error`] has a [kind](ErrorKind) and a [hint](Error::hint) that say what to do next. An operation on many
//! bundles goes on past one that fails and names it in its report, so **`Ok` alone does not mean that all is well**.
//! Call the report's `into_result()`, which returns its gravest failure, or read it.
//!
//! Options are built from their `Default` and then changed field by field, so that they can grow.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::print_stdout, clippy::print_stderr)]
#![cfg_attr(feature = "fuzzing", allow(missing_docs, clippy::pedantic, reason = "it exports private items"))]

pub mod archive;
mod assess;
mod bucket;
pub mod bundle;
mod commands;
mod digest;
mod disk;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod litter;
mod locks;
mod progress;
mod repository;
pub mod retention;
mod role;
pub mod store;
pub mod trail;
mod workers;

pub use digest::Digest;
pub use error::{Error, ErrorKind, Result};
pub use jiff::Timestamp;
pub use role::Role;
