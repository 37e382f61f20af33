//! `run`: gives a command a trail of its own, ships it while the command runs, and archives it afterwards.

mod keeper;
mod process;

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use clap::Args;
use futures_util::FutureExt;
use praxis_worm::retention::Tiers;
use praxis_worm::{Error, ErrorKind, Result};
use tokio::process::Command;

use self::keeper::Keeper;
use self::process::Signals;
use super::archive::Storing;
use super::watch::raise_file_limit;
use crate::cli::context::{Context, block_on, usage};
use crate::cli::run_folder::{self, Claim, Destination, FILES, RunFolder};
use crate::cli::{DONE, Exit, environment, values};

/// Opening a store reads only files, unless the region must be asked of the metadata service. The command waits for
/// the first, and not for the second.
const OPENING: Duration = Duration::from_millis(500);

#[derive(Args)]
pub struct Arguments {
    /// The program and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    /// Keep the trail here until it is archived (default: $PRAXIS_WORM_SPOOL, else ~/.local/state/praxis-worm/spool)
    #[arg(long, value_name = "DIR")]
    spool: Option<PathBuf>,
    /// How often new lines are shipped, which is about how much can be lost with this machine
    #[arg(long, value_name = "TIME", value_parser = values::interval, default_value = "30s")]
    interval: Duration,
    #[command(flatten)]
    storing: Storing,
}

/// The command's stdin and stdout.
struct Streams(OwnedFd, OwnedFd);

impl Streams {
    /// Takes them from this process. All that we print then goes to stderr, and the client sees the end of the output
    /// when the command ends, however long the archiving takes.
    fn take() -> io::Result<Self> {
        let streams = Self(io::stdin().as_fd().try_clone_to_owned()?, io::stdout().as_fd().try_clone_to_owned()?);
        rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
        rustix::stdio::dup2_stdout(io::stderr())?;
        Ok(streams)
    }
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let streams = Streams::take().map_err(|cause| Error::io("pass on", "stdin and stdout".as_ref(), &cause))?;
    context.require_settings()?;
    context.printer.repeat_no_warning();
    if context.named_store().is_none() {
        return Err(usage(
            "no store is named",
            "Pass --store, or set PRAXIS_WORM_STORE in the file that --env-file names.",
        ));
    }
    let spool = arguments.spool.clone().or_else(|| environment::path("PRAXIS_WORM_SPOOL"));
    let spool = spool.or_else(|| run_folder::default_spools().into_iter().next());
    let spool = spool.ok_or_else(|| usage("there is no home folder for the spool", "Pass --spool, or set HOME."))?;
    if spool.to_string_lossy().starts_with(['~', '$']) {
        return Err(usage("the spool's path begins with ~ or $, which only a shell expands", "Give the whole path."));
    }
    block_on(supervise(arguments, streams, &spool, context))
}

async fn supervise(arguments: &Arguments, streams: Streams, spool: &Path, context: &Context) -> Result<Exit> {
    let (printer, policy) = (&context.printer, context.policy()?);
    let tiers = policy.tiers();
    let mut opening = pin!(Keeper::open(&arguments.storing, policy, context));
    let opened = tokio::time::timeout(OPENING, &mut opening).await.ok().transpose()?;
    for (name, _) in FILES.iter().filter(|(name, _)| environment::get(name).is_some()) {
        printer.warn(&format!("{name} is not used: the command gets a trail of its own in {}", spool.display()));
    }

    let mut signals = Signals::listen().map_err(|cause| Error::io("listen for", "signals".as_ref(), &cause))?;
    let destination = Destination { storing_flags: arguments.storing.flags(), ..Destination::of(context)? };
    let (own, lock) = RunFolder::create(spool, &destination)?;
    let child = process::start(command(&arguments.command, streams, &own, tiers), lock).map_err(|cause| {
        own.clear_if_blank();
        let message = format!("cannot start {}: {cause}", arguments.command[0].display());
        usage(message, "Give the program's whole path: a client may have another PATH than your shell.")
    })?;
    raise_file_limit();

    // A task of its own, so that nothing that we wait for, not even a full stderr, keeps a stop from the command.
    let (tell_end, end) = tokio::sync::oneshot::channel();
    let stopped = tokio::spawn(async move {
        let _ = tell_end.send(signals.supervise(child).await.unwrap_or(Exit::MAX));
        signals.give_up().await;
    });
    let end = end.map(|exit| exit.unwrap_or(Exit::MAX)).shared();

    let mut ours = None;
    let work = async {
        let keeper = match if let Some(keeper) = opened { Ok(keeper) } else { opening.await } {
            Ok(keeper) => keeper,
            Err(error) => {
                own.note(&error.to_string());
                ours = Some(printer.error(&error));
                return;
            }
        };
        let own_trail = async {
            let shipping = keeper.ship_until(&own, arguments.interval, end.clone()).await;
            ours = Some(keeper.finish(&own, shipping).await);
        };
        tokio::join!(own_trail, keeper.sweep(spool));
        // Nothing has failed for our own trail, so this is the time for what failed at the start, or was left since.
        if ours == Some(DONE) {
            keeper.sweep(spool).await;
        }
    };
    let note_end = async {
        end.clone().await;
        // A client kills us four seconds from now, long before a silent store has timed out.
        if own.folder.problem().is_none() {
            own.note("the store had not yet confirmed it when its run was stopped");
        }
    };
    tokio::select! { _ = async { tokio::join!(biased; note_end, work) } => {}, _ = stopped => {} }

    let ours = ours.unwrap_or_else(|| printer.error(&cut_short(&own)));
    Ok(Some(end.await).filter(|exit| *exit != DONE).unwrap_or(ours))
}

fn cut_short(own: &Claim) -> Error {
    let message = format!("stopped before the store had confirmed the trail in {}", own.folder.path().display());
    Error::new(ErrorKind::Store, message, "The next run archives it, and so does `praxis-worm archive --spool`.")
}

fn command(words: &[OsString], streams: Streams, own: &Claim, tiers: Tiers) -> Command {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).stdin(streams.0).stdout(streams.1);
    environment::withhold_store_settings(command.as_std_mut());
    command.envs(FILES.map(|(variable, name)| (variable, own.folder.path().join(name))));
    command.env("PRAXIS_AUDIT_RETENTION_DAYS", u64::from(tiers.audit).to_string());
    command.env("PRAXIS_EVIDENCE_RETENTION_DAYS", u64::from(tiers.evidence).to_string());
    command
}
