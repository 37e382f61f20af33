//! Opens a trail's files as soon as they appear. An open file can be read to its end wherever it is moved, and
//! even after it is deleted, so a rotation between two rounds loses nothing.

use std::fs;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::file::WatchedFile;
use super::room::Room;
use super::tracked::complete_lines;
use crate::error::OnPath;
use crate::trail::Trail;
use crate::workers::locked;
use crate::{Error, Result, Role};

const LOOK_EVERY: Duration = Duration::from_millis(50);

/// The log, the evidence and the anchor.
pub(super) type Files = [Option<Arc<WatchedFile>>; 3];

/// One log that has lain at the trail's path, with the sidecars that lay beside it.
#[derive(Clone, Debug, Default)]
pub(super) struct OpenTrail(Arc<Mutex<Seen>>);

/// An [`OpenTrail`] that does not keep its files open.
#[derive(Debug)]
pub(super) struct WeakTrail(Weak<Mutex<Seen>>);

impl WeakTrail {
    pub fn upgrade(&self) -> Option<OpenTrail> {
        self.0.upgrade().map(OpenTrail)
    }
}

#[derive(Debug, Default)]
struct Seen {
    files: Files,
    is_displaced: bool,
}

impl Seen {
    fn has_writer(&self) -> bool {
        self.files[0].as_ref().is_some_and(|log| log.has_writer())
    }
}

impl OpenTrail {
    pub fn downgrade(&self) -> WeakTrail {
        WeakTrail(Arc::downgrade(&self.0))
    }

    pub fn files(&self) -> Files {
        locked(&self.0).files.clone()
    }

    pub fn size(&self) -> u64 {
        self.files().iter().flatten().filter_map(|file| file.size().ok()).sum()
    }

    /// Where each file's last complete line ends. Sidecars wait for the log's first line.
    pub fn line_ends(&self) -> [u64; 3] {
        let end_of = |file: &WatchedFile| Some(complete_lines(file, 0..file.size().ok()?).ok()?.end);
        let ends = self.files().map(|file| file.as_deref().and_then(end_of).unwrap_or(0));
        if ends[0] == 0 { [0; 3] } else { ends }
    }

    /// Whether the log has left its path and has no writer. A server goes on writing to a log that was deleted.
    pub fn is_over(&self) -> bool {
        let seen = locked(&self.0);
        seen.is_displaced && !seen.has_writer()
    }

    pub fn is_displaced_under_writer(&self) -> bool {
        let seen = locked(&self.0);
        seen.is_displaced && seen.has_writer()
    }

    /// Whether the log is empty beside evidence that is not.
    pub fn is_emptied(&self) -> bool {
        let [log, evidence, _] = self.files().map(|file| file?.size().ok());
        log == Some(0) && evidence > Some(0)
    }

    /// Whether the log has no name left, so that whatever is still written to it goes with its writer.
    pub fn is_deleted(&self) -> bool {
        self.files()[0].as_ref().is_some_and(|log| log.is_deleted())
    }
}

#[derive(Debug)]
struct State {
    trail: Trail,
    latest: Option<OpenTrail>,
    unreported: Vec<OpenTrail>,
    room: Room,
}

/// Looks at the trail's paths from a thread of its own, which ends when this is dropped.
#[derive(Debug)]
pub(super) struct Observer(Arc<Mutex<State>>);

impl Observer {
    pub fn start(trail: Trail) -> Result<Self> {
        let log = trail.log().to_owned();
        let mut state = State { trail, latest: None, unreported: Vec::new(), room: Room::new() };
        state.look()?;
        let state = Arc::new(Mutex::new(state));
        let weak = Arc::downgrade(&state);
        let keep_looking = move || {
            while let Some(state) = Weak::upgrade(&weak) {
                // The next round looks too, and reports the error if it lasts.
                let _ = locked(&state).look();
                drop(state);
                std::thread::sleep(LOOK_EVERY);
            }
        };
        std::thread::Builder::new().spawn(keep_looking).on("start watching", &log)?;
        Ok(Self(state))
    }

    /// The logs that have appeared since the last call.
    pub fn look(&self) -> (Vec<OpenTrail>, Option<Error>) {
        let mut state = locked(&self.0);
        let fault = state.look().err();
        state.room.failure = None;
        (std::mem::take(&mut state.unreported), fault)
    }
}

impl State {
    fn look(&mut self) -> Result<()> {
        // A log that is done with is let go first: its space can be freed, and if it comes back it is seen anew.
        self.latest.take_if(|latest| Arc::strong_count(&latest.0) == 1);
        let known = self.latest.as_ref().map(OpenTrail::files).unwrap_or_default();
        let (mut now, mut outcome) = (Files::default(), Ok(()));
        // A rotation takes the log first. So if it is still there after the sidecars were opened, they are its own.
        for role in Role::FILES.into_iter().rev() {
            let path = self.trail.path(role);
            let unchanged = known[role as usize]
                .clone()
                .filter(|file| fs::metadata(&path).is_ok_and(|metadata| file.is_same_file(&metadata)));
            match unchanged.map_or_else(|| WatchedFile::open(role, path), |file| Ok(Some(file))) {
                Ok(file) => now[role as usize] = file,
                // A file that cannot be opened must not keep the others from being shipped.
                Err(error) => outcome = Err(error),
            }
        }
        let is_same =
            |index: usize| known[index].as_ref().zip(now[index].as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(a, b));
        if let Some(latest) = &self.latest {
            let mut seen = locked(&latest.0);
            seen.is_displaced = !is_same(0);
            for index in 1..3 {
                if is_same(0) && now[index].is_some() {
                    seen.files[index].clone_from(&now[index]);
                } else if !is_same(0) && now[0].is_some() && is_same(index) && !seen.has_writer() {
                    // It stayed behind, and what is appended to it from now on belongs to the next log.
                    seen.files[index] = None;
                }
            }
        }
        if !is_same(0) && now[0].is_some() {
            let open_trail =
                OpenTrail(Arc::new(Mutex::new(Seen { files: [now[0].take(), None, None], is_displaced: false })));
            self.room.admit(&open_trail)?;
            self.unreported.push(open_trail.clone());
            self.latest = Some(open_trail);
            return self.look();
        }
        outcome
    }
}
