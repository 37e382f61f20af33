//! `prove`: one record's proof, made from the log alone.

use super::restore::altered_manifest;
use crate::bundle::{FORMAT, LeafPath, Place, Proof, Source};
use crate::repository::{Download, Repository};
use crate::retention::Lock;
use crate::trail::check::unreadable;
use crate::trail::lines::{self, CHUNK_BYTES, Chunks, Limit, OverLimit};
use crate::trail::merkle::{PathBuilder, leaf_hash};
use crate::{Error, ErrorKind, Result, Role};

pub(crate) async fn run(repo: &Repository, source: Option<&Source>, id: &str, position: u64) -> Result<Proof> {
    let (folder, committed) = repo.open_bundle(source, id).await?;
    if let Some(fault) = altered_manifest(repo, &committed).await? {
        return Err(fault.error(&folder.place));
    }
    let records = committed.manifest.trail.as_ref().map_or(0, |trail| trail.records);
    let Some(log) = committed.manifest.pin(Role::Audit).filter(|_| position < records) else {
        let message = format!("{} has {records} records, so there is no record {position}", folder.place);
        return Err(Error::input(message, "Count from 0."));
    };
    let (line, leaves) = match repo.consume(&log.into(), move |log| paths_of(log, position)).await {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Err(log_is_gone(repo, &folder.place, committed.promise.lock(Role::Audit)));
        }
        outcome => outcome?,
    };
    let signature = repo.signature(&folder, &committed, None).await?.valid();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let proof = Proof {
        format: FORMAT,
        record: position,
        line: text(&line),
        leaves,
        manifest: text(&committed.bytes),
        signature: signature.map(|signature| text(&signature.bytes)),
    };
    proof.check(None).map_err(|error| {
        let message = format!("record {position} cannot be proved: {error}");
        Error::finding(message, "Run `praxis-worm verify` on the bundle.")
    })?;
    Ok(proof)
}

fn log_is_gone(repo: &Repository, place: &Place, promised: Lock) -> Error {
    if promised.binds_at(repo.clock.now()) {
        let message = format!("the log of {place} is gone, though it was promised {promised}");
        return Error::finding(message, "Run `praxis-worm verify` on the bundle.");
    }
    let message = format!("the log of {place} expired after {}", promised.retain_until);
    Error::not_found(message, "A proof needs the log; those that were made earlier still hold.")
}

fn paths_of(log: &mut Download, position: u64) -> Result<(Vec<u8>, Vec<LeafPath>)> {
    let failed = |cause| unreadable(Role::Audit.file_name().as_ref(), &cause);
    let mut chunks = Chunks::new(log, CHUNK_BYTES).map_err(failed)?.with_over_limit(OverLimit::Report);
    let (mut builder, mut record, mut positions) = (PathBuilder::default(), Vec::new(), 0..);
    while let Some(chunk) = chunks.next_chunk().map_err(failed)? {
        for line in chunk.lines() {
            let is_wanted = positions.next() == Some(position);
            if let Some(leaf) = chunk.long_line {
                if is_wanted {
                    let message = format!("record {position} cannot be proved: it {}", Limit::Length);
                    return Err(Error::finding(message, "Restore the bundle to see it."));
                }
                builder.push(leaf, false);
                continue;
            }
            if is_wanted {
                record = line.text.to_vec();
            }
            lines::leaves(line.text).for_each(|leaf| builder.push(leaf_hash(leaf), is_wanted));
        }
    }
    Ok((record, builder.paths().into_iter().map(|(index, path)| LeafPath { index, path }).collect()))
}
