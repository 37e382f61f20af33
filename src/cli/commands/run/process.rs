//! Starts the command out of reach of the signals that we get, and passes them on in a form that lets it end well.

use std::fs::File;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{Pid, Signal, getpid, kill_process, kill_process_group, setsid};
use tokio::process::{Child, Command};
use tokio::signal::unix::{self, SignalKind};
use tokio::time::Instant;

use crate::cli::Exit;
use crate::cli::commands::watch::LAST_ROUND;

/// `timeout` signals us and then our group, and a closing terminal signals twice too. A second SIGINT would interrupt
/// praxis's last checkpoint.
const SAME_STOP: Duration = Duration::from_secs(1);

/// Starts `command` in a session of its own, with `lock` left open.
///
/// A process group of its own would not do: the kernel stops a background group that reads the terminal.
#[expect(unsafe_code, reason = "only `pre_exec` can start a session")]
pub fn start(mut command: Command, lock: File) -> io::Result<Child> {
    let prepare = move || Ok(setsid().and_then(|_| fcntl_setfd(&lock, FdFlags::empty()))?);
    // SAFETY: between fork and exec this makes two system calls, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(prepare) }.spawn()
}

pub struct Signals {
    stops: Vec<(Signal, unix::Signal)>,
    suspend: unix::Signal,
    first_stop: Option<Instant>,
}

impl Signals {
    /// Signals are caught from this call on.
    pub fn listen() -> io::Result<Self> {
        let listen = |signal: Signal| unix::signal(SignalKind::from_raw(signal.as_raw()));
        let stops =
            [Signal::INT, Signal::TERM, Signal::QUIT].into_iter().chain((!is_under_nohup()).then_some(Signal::HUP));
        let stops = stops.map(|signal| Ok((signal, listen(signal)?))).collect::<io::Result<_>>()?;
        Ok(Self { stops, suspend: listen(Signal::TSTP)?, first_stop: None })
    }

    /// Waits for the command to end, and returns its exit code as a shell would give it.
    pub async fn supervise(&mut self, mut child: Child) -> io::Result<Exit> {
        let group = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        let status = loop {
            tokio::select! {
                status = child.wait() => break status?,
                signal = self.next_stop(group) => send(group, signal),
            }
        };
        let code = status.code().or(status.signal().map(|signal| 128 + signal));
        Ok(code.and_then(|code| code.try_into().ok()).unwrap_or(Exit::MAX))
    }

    /// Resolves when whoever stops us should wait no longer for the store: at a second stop, or a while after the first.
    pub async fn give_up(mut self) {
        if self.first_stop.is_none() {
            self.next_stop(None).await;
        }
        let _ = tokio::time::timeout(LAST_ROUND, self.next_stop(None)).await;
    }

    /// The signal to pass on: SIGINT for the first stop, and any later one as it is.
    async fn next_stop(&mut self, group: Option<Pid>) -> Signal {
        loop {
            let stops =
                self.stops.iter_mut().map(|(signal, stream)| Box::pin(async { stream.recv().await.map(|()| *signal) }));
            let stop = tokio::select! {
                (stop, ..) = futures_util::future::select_all(stops) => stop,
                _ = self.suspend.recv() => None,
            };
            match (stop, self.first_stop) {
                // Ctrl-Z. Left running, the command would take what is typed for the shell.
                (None, _) => {
                    send(group, Signal::STOP);
                    let _ = kill_process(getpid(), Signal::STOP);
                    // The stop can reach this thread a moment after the call has returned.
                    std::thread::sleep(Duration::from_millis(100));
                    send(group, Signal::CONT);
                }
                (Some(_), None) => {
                    self.first_stop = Some(Instant::now());
                    return Signal::INT;
                }
                (Some(signal), Some(first)) if first.elapsed() >= SAME_STOP => return signal,
                (Some(_), Some(_)) => {}
            }
        }
    }
}

/// To the whole group, as a terminal does, since the command may be a shell that passes nothing on.
fn send(group: Option<Pid>, signal: Signal) {
    // It fails only if the command has just ended.
    let _ = group.map(|group| kill_process_group(group, signal));
}

/// Whether we were started with SIGHUP ignored, which is the lowest bit of that mask.
fn is_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 == 1)
}
