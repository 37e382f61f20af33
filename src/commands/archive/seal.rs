//! Reads a trail once, to judge it, hash it, and if asked compress it.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use super::compress::Compressor;
use super::{ArchiveOptions, Compression};
use crate::bundle::{BundleId, Name, Shipped, Span};
use crate::digest::Observed;
use crate::error::{OnPath, Result};
use crate::repository::{Repository, Upload};
use crate::store::PayloadHasher;
use crate::trail::lines::OverLimit;
use crate::trail::{OpenFile, Report, Trail, openness};
use crate::workers::blocking;

pub(super) struct Sealed {
    pub id: BundleId,
    pub report: Report,
    /// Kept open, and so locked against other runs, until the trail is dealt with.
    pub files: Arc<Vec<OpenFile>>,
    /// One for each file.
    pub items: Vec<Upload>,
    /// What the comparison with its segments found, if it was watched.
    pub shipped: Option<Shipped>,
    pub warnings: Vec<String>,
}

impl Sealed {
    pub fn span(&self) -> Span {
        Span::new(self.report.earliest_time, self.report.latest_time)
    }

    pub fn require_unchanged(&self) -> Result<()> {
        self.files.iter().try_for_each(OpenFile::require_unchanged)
    }
}

enum Sink {
    Plain(Box<PayloadHasher>),
    Zstd(Box<Compressor>),
}

impl Sink {
    fn add(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(hasher) => hasher.add(bytes),
            Self::Zstd(compressor) => compressor.add(bytes).map_err(io::Error::other)?,
        }
        Ok(())
    }

    fn finish(self, file: &OpenFile) -> Result<Upload> {
        match self {
            Self::Plain(hasher) => {
                let payload = hasher.in_file(Arc::new(file.file.try_clone().on("read", &file.path)?), 0);
                Ok(Upload::plain(Name::of(file.role, false), payload))
            }
            Self::Zstd(compressor) => compressor
                .finish()
                .map(|(content, payload)| Upload { content, ..Upload::plain(Name::of(file.role, true), payload) }),
        }
    }
}

pub(super) async fn seal(repo: &Repository, trail: &Trail, options: &ArchiveOptions) -> Result<Sealed> {
    let (repo, trail, options) = (repo.clone(), trail.clone(), options.clone());
    blocking(move || {
        trail.require_whole()?;
        let files = trail.open()?;
        if options.remove {
            openness::require_closed(&files, options.assume_closed)?;
        }
        let doubt = if options.remove { None } else { openness::require_no_writer(&files)? };
        openness::lock_file(&files[0].file, trail.log(), Duration::from_mins(1))?;
        let (report, items) = read_once(&repo, &trail, &files, &options)?;
        trail.require_sidecars(&files, Some(&report))?;
        let id = BundleId::of_files(report.first_time, items.iter().map(|item| (item.name.role, item.content.sha256)));
        tracing::info!(trail = %trail.log().display(), %id, verdict = %report.verdict, records = report.records, "checked the trail");
        let sealed = Sealed { id, report, files: Arc::new(files), items, shipped: None, warnings: doubt.into_iter().collect() };
        // A rotation that began meanwhile may have taken a file before we came to open it.
        trail.require_whole().and_then(|()| sealed.require_unchanged()).map(|()| sealed)
    })
    .await
}

fn read_once(
    repo: &Repository,
    trail: &Trail,
    files: &[OpenFile],
    options: &ArchiveOptions,
) -> Result<(Report, Vec<Upload>)> {
    let threshold = repo.store.describe().multipart_threshold;
    let sink = |file: &OpenFile| {
        repo.progress.expect(file.metadata.len());
        Ok(match options.compression {
            Compression::None => Sink::Plain(Box::new(PayloadHasher::new(file.metadata.len(), threshold))),
            Compression::Zstd => Sink::Zstd(Box::new(Compressor::new(file.metadata.len(), threshold)?)),
        })
    };
    let mut sinks = files.iter().map(sink).collect::<Result<Vec<_>>>()?;
    let readers = files.iter().zip(&mut sinks).map(|(file, sink)| {
        let observe = |bytes: &[u8]| {
            repo.progress.advance(bytes.len() as u64);
            sink.add(bytes)
        };
        (file.role, Box::new(Observed { reader: file.reader(), observe }) as Box<dyn Read>)
    });
    let over_limit = if options.allow_broken { OverLimit::Report } else { OverLimit::Refuse };
    let report = trail.report_on(readers, &options.authorities, over_limit)?;
    Ok((report, sinks.into_iter().zip(files).map(|(sink, file)| sink.finish(file)).collect::<Result<_>>()?))
}
