use std::io::{self, BufRead, BufReader, Read};
use std::pin::pin;
use std::time::Duration;

use encoding_rs_io::DecodeReaderBytesBuilder;
use praxis_worm::trail::{Entry, Session, Writer, WriterOptions};
use praxis_worm::{Error, ErrorKind, Result};
use serde::Serialize;
use sha2::{Digest, Sha256};
use tokio::sync::mpsc::{self, Sender};
use tokio::time::{Instant, sleep_until};

use crate::cli::context::{Context, TrailArguments, stop_signal};
use crate::cli::input::{self, Input};
use crate::cli::print::Printer;
use crate::cli::{DONE, Exit, environment, words};

const LONGEST_LINE: u64 = 100 << 20;
/// The lines of a burst share one sync, which would otherwise bound how fast they can come.
const SYNC_WITHIN: Duration = Duration::from_millis(10);
/// After a signal, lines are still recorded until the input pauses, but for so long at most.
const LAST_LINES_LIMIT: Duration = Duration::from_secs(5);

type Line = (u64, Result<Entry>);

#[derive(Default, Serialize)]
struct Totals {
    trail: String,
    recorded: u64,
    rejected: u64,
    /// Set if a stop left input behind.
    unrecorded_from_line: Option<u64>,
}

pub async fn run(arguments: &TrailArguments, context: &Context) -> Result<Exit> {
    let printer = &context.printer;
    let trail = arguments.trail()?;
    let tiers = context.policy()?.tiers();
    let mut stop = pin!(stop_signal()?);
    let session = Session::new(concat!("praxis-worm ", env!("CARGO_PKG_VERSION")), own_digest()?);
    let mut writer = Writer::open(&trail, WriterOptions::from_vars(environment::text))?;
    writer.bind_session(&session, Some(tiers))?;
    let unreadable = |cause| Error::io("read", "stdin".as_ref(), &cause);
    let (mut input, stopper) = input::open().map_err(unreadable)?;
    let (sender, mut lines) = mpsc::channel(1);
    let reading = tokio::task::spawn_blocking(move || read_entries(&mut input, &sender).map(|()| input));

    let mut totals = Totals { trail: trail.log().display().to_string(), ..Totals::default() };
    let mut next_line = 1;
    let mut deadline = None::<Instant>;
    let mut sync_due = None::<Instant>;
    let ran_out_of_time = loop {
        let line = tokio::select! {
            biased;
            () = &mut stop, if deadline.is_none() => {
                deadline = Some(Instant::now() + LAST_LINES_LIMIT);
                stopper.stop_at_next_pause();
                continue;
            }
            () = sleep_until(sync_due.unwrap_or_else(Instant::now)), if sync_due.is_some() => {
                sync_due = None;
                writer.sync()?;
                continue;
            }
            line = lines.recv() => line,
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => break true,
        };
        let Some((number, entry)) = line else { break false };
        if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            break true;
        }
        next_line = number + 1;
        match entry.and_then(|entry| writer.append_unsynced(&entry)) {
            Ok(_) => {
                totals.recorded += 1;
                sync_due.get_or_insert_with(|| Instant::now() + SYNC_WITHIN);
            }
            Err(error) if error.kind() == ErrorKind::Input => {
                totals.rejected += 1;
                printer.aside(&format!("error: line {number}: {error}"));
            }
            Err(error) => return Err(error),
        }
    };
    writer.close()?;
    // Asked last, since more may have come while the trail was being closed.
    if ran_out_of_time || reading.await.map_err(io::Error::other).flatten().map_err(unreadable)?.has_more() {
        totals.unrecorded_from_line = Some(next_line);
    }
    Ok(tell(&totals, printer))
}

fn tell(totals: &Totals, printer: &Printer) -> Exit {
    printer.result(totals, || {
        let recorded = words::count(totals.recorded, "line");
        printer.line(&format!("Recorded {recorded} in {}; {} rejected.", totals.trail, totals.rejected));
    });
    if let Some(number) = totals.unrecorded_from_line {
        return printer.error(&Error::new(
            ErrorKind::Input,
            format!("stopped while input was still arriving; from line {number} on it is not recorded"),
            "Send those lines again. To lose none, stop the program that writes them first.",
        ));
    }
    if totals.rejected == 0 { DONE } else { ErrorKind::Input.exit_code() }
}

fn read_entries(input: &mut Input, sender: &Sender<Line>) -> io::Result<()> {
    // A byte-order mark is dropped and UTF-16 converted; anything else passes as it is.
    let mut input = BufReader::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input));
    for number in 1.. {
        let mut line = Vec::new();
        if input.by_ref().take(LONGEST_LINE + 1).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let unfit = |why: String| Err(Error::new(ErrorKind::Input, why, ""));
        let entry = if line.len() as u64 > LONGEST_LINE && !line.ends_with(b"\n") {
            input.skip_until(b'\n')?;
            unfit(format!("it is longer than the limit of {} MiB", LONGEST_LINE >> 20))
        } else if line.trim_ascii().is_empty() {
            continue;
        } else if str::from_utf8(&line).is_err() || line.contains(&0) {
            unfit("it is not UTF-8; convert the input with iconv".into())
        } else {
            Entry::from_json(&line).or_else(|error| {
                let has_old_line_ends = line.windows(3).any(|bytes| bytes == b"}\r{");
                if has_old_line_ends { unfit("a lone CR is no line end; convert it to LF".into()) } else { Err(error) }
            })
        };
        if sender.blocking_send((number, entry)).is_err() {
            break;
        }
    }
    Ok(())
}

fn own_digest() -> Result<String> {
    let digest = || {
        let mut program = BufReader::with_capacity(1 << 16, std::fs::File::open(std::env::current_exe()?)?);
        let mut hasher = Sha256::new();
        while let block @ [_, ..] = program.fill_buf()? {
            hasher.update(block);
            let count = block.len();
            program.consume(count);
        }
        Ok(hex::encode(hasher.finalize()))
    };
    digest().map_err(|cause| Error::io("read", "this program".as_ref(), &cause))
}
