//! Streams a payload into a request, a piece at a time.

use std::io::{self, Read};
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use aws_sdk_s3::primitives::ByteStream;
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use md5::{Digest as _, Md5};
use tokio::task::JoinHandle;

use super::request::Heartbeat;
use crate::digest::Observed;
use crate::error::OnPath;
use crate::store::Payload;
use crate::workers::blocking;
use crate::{Digest, Result};

const PIECE_BYTES: u64 = 512 << 10;

struct Upload {
    key: String,
    payload: Payload,
    left: Range<u64>,
    heartbeat: Heartbeat,
    reading: Option<JoinHandle<Result<Bytes>>>,
}

pub(super) fn stream(key: &str, payload: &Payload, heartbeat: Heartbeat) -> ByteStream {
    ByteStream::from_body_1_x(Upload {
        key: key.into(),
        payload: payload.clone(),
        left: 0..payload.size(),
        heartbeat,
        reading: None,
    })
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Box<dyn std::error::Error + Send + Sync>;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let this = self.get_mut();
        if this.left.is_empty() {
            return Poll::Ready(None);
        }
        let range = this.left.start..this.left.end.min(this.left.start + PIECE_BYTES);
        let piece = if let Some(piece) = this.payload.slice(&range) {
            Ok(Ok(piece))
        } else {
            let reading = this.reading.get_or_insert_with(|| {
                let (key, payload, range) = (this.key.clone(), this.payload.clone(), range.clone());
                tokio::task::spawn_blocking(move || read_piece(&key, &payload, range))
            });
            ready!(Pin::new(reading).poll(context))
        };
        (this.reading, this.left.start) = (None, range.end);
        this.heartbeat.beat();
        Poll::Ready(Some(Ok(Frame::data(piece??))))
    }

    fn is_end_stream(&self) -> bool {
        self.left.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left.end - self.left.start)
    }
}

fn read_piece(key: &str, payload: &Payload, range: Range<u64>) -> Result<Bytes> {
    let mut piece = vec![0; usize::try_from(range.end - range.start).unwrap_or(0)];
    match payload.read_range(range).read_exact(&mut piece) {
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Err(Payload::changed(key)),
        outcome => outcome.on("read the file for", key.as_ref()).map(|()| piece.into()),
    }
}

/// The Content-MD5 of bytes that still have the SHA-256 that they were sealed with.
pub(super) async fn content_md5(key: &str, payload: &Payload) -> Result<String> {
    let (key, payload) = (key.to_owned(), payload.clone());
    blocking(move || {
        let mut md5 = Md5::new();
        let observe = |bytes: &[u8]| {
            md5.update(bytes);
            Ok(())
        };
        let (_, sha256) =
            Digest::of_reader(Observed { reader: payload.reader(), observe }).on("read the file for", key.as_ref())?;
        if sha256 == payload.sha256() { Ok(BASE64.encode(md5.finalize())) } else { Err(Payload::changed(&key)) }
    })
    .await
}
