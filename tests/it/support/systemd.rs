//! Runs the command lines of `deploy/systemd` as systemd would, with every path moved into a temporary folder.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::{Bucket, Recorder, Worm, append, endpoint, worm};

pub const ROTATE: &str = "praxis.service.d/10-worm-rotate.conf";
pub const ARCHIVE: &str = "praxis-worm-archive.service";
pub const VERIFY: &str = "praxis-worm-verify.service";
pub const RENEW: &str = "praxis-worm-renew.service";
pub const COPY: &str = "praxis-worm-copy.service";
pub const WATCH: &str = "praxis-worm-watch.service";
pub const CENTRAL_VERIFY: &str = "praxis-worm-central-verify.service";
pub const CENTRAL_COPY: &str = "praxis-worm-central-copy.service";

pub fn deployed(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/systemd").join(name)).unwrap()
}

fn assignments(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once('='))
}

pub fn settings<'a>(unit: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    assignments(unit).filter(move |(key, _)| *key == name).map(|(_, value)| value)
}

/// An example of settings, aimed at the store under test.
fn filled_in(example: &str) -> String {
    let own = ["AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]
        .map(|name| format!("{name}={}\n", std::env::var(name).unwrap()));
    format!("{}AWS_ENDPOINT_URL={}\n{}", deployed(example), endpoint(), own.concat())
}

pub struct SystemdHost(TempDir);

impl SystemdHost {
    /// A host that is set up as `deploy/README.md` says, but for its store.
    fn installed(audit: u64, evidence: u64) -> Self {
        let host = Self(TempDir::new().unwrap());
        for folder in ["/etc/praxis", "/etc/praxis-worm", "/var/lib/praxis", "/var/lib/praxis-worm/rotate"] {
            fs::create_dir_all(host.path(folder)).unwrap();
        }
        let praxis = format!(
            "PRAXIS_AUDIT_PATH=/var/lib/praxis/audit.jsonl\nPRAXIS_ANCHOR_PATH=/var/lib/praxis/anchor.jsonl\n\
             PRAXIS_EVIDENCE_EVERY=4\nPRAXIS_AUDIT_RETENTION_DAYS={audit}\nPRAXIS_EVIDENCE_RETENTION_DAYS={evidence}\n"
        );
        fs::write(host.path("/etc/praxis/praxis.env"), praxis).unwrap();
        std::os::unix::fs::symlink("rotate/rotate.prom", host.path("/var/lib/praxis-worm/rotate.prom")).unwrap();
        host
    }

    /// Its source is `shop`, and its store is `/store`.
    pub fn with_local_store(audit: u64, evidence: u64) -> Self {
        let host = Self::installed(audit, evidence);
        fs::write(host.path("/etc/praxis-worm/store.env"), "PRAXIS_WORM_STORE=/store\nPRAXIS_WORM_SOURCE=shop\n")
            .unwrap();
        host.beside(ARCHIVE, &["init"]).exits(0);
        host
    }

    pub fn new(bucket: &Bucket, source: &str, audit: u64, evidence: u64) -> Self {
        let host = Self::installed(audit, evidence);
        let store = format!("PRAXIS_WORM_STORE={}\nPRAXIS_WORM_SOURCE={source}\n", bucket.url());
        fs::write(host.path("/etc/praxis-worm/store.env"), filled_in("store.env.example") + &store).unwrap();
        bucket.worm(&["init", "--env-file"]).arg(host.path("/etc/praxis/praxis.env")).exits(0);
        host
    }

    /// A machine without praxis, set up as `docs/fleet.md` says. It lists no source and no key yet.
    pub fn central(bucket: &Bucket) -> Self {
        let host = Self(TempDir::new().unwrap());
        for folder in ["/etc/praxis-worm", "/var/lib/praxis-worm-central"] {
            fs::create_dir_all(host.path(folder)).unwrap();
        }
        let settings = format!("{}PRAXIS_WORM_STORE={}\n", filled_in("central.env.example"), bucket.url());
        for (name, text) in
            [("central.env", settings), ("fleet.toml", deployed("fleet.toml.example")), ("signers", String::new())]
        {
            fs::write(host.path("/etc/praxis-worm").join(name), text).unwrap();
        }
        host
    }

    /// Its mirror is `/mirror`.
    pub fn add_local_mirror(&self) {
        self.beside(ARCHIVE, &["init", "--store", "/mirror"]).exits(0);
        append(&self.path("/etc/praxis-worm/store.env"), "PRAXIS_WORM_MIRROR=/mirror\n");
    }

    /// Turns on the example's lines for a mirror.
    pub fn add_mirror(&self, bucket: &Bucket) {
        bucket.worm(&["init", "--env-file"]).arg(self.path("/etc/praxis/praxis.env")).exits(0);
        self.name_mirror_in("/etc/praxis-worm/store.env", bucket);
    }

    pub fn name_mirror_in(&self, settings: &str, bucket: &Bucket) {
        fs::write(self.path("/etc/praxis-worm/mirror.env"), filled_in("mirror.env.example")).unwrap();
        let path = self.path(settings);
        let settings = fs::read_to_string(&path).unwrap().replace("#PRAXIS_WORM_MIRROR", "PRAXIS_WORM_MIRROR");
        fs::write(path, format!("{settings}PRAXIS_WORM_MIRROR={}\n", bucket.url())).unwrap();
    }

    /// An absolute path under this host's root; any other word as it is.
    pub fn path(&self, word: &str) -> PathBuf {
        word.strip_prefix('/').map_or_else(|| word.into(), |path| self.0.path().join(path))
    }

    /// The command in the unit's environment, where files win over `Environment=`.
    fn within(&self, unit: &str, arguments: &[&str]) -> Worm {
        let mut variables: Vec<_> = settings(unit, "Environment").map(String::from).collect();
        for file in settings(unit, "EnvironmentFile") {
            variables.push(match file.strip_prefix('-') {
                Some(optional) => fs::read_to_string(self.path(optional)).unwrap_or_default(),
                None => fs::read_to_string(self.path(file)).unwrap(),
            });
        }
        let bare = worm(&[]).without("PRAXIS_WORM_SOURCE");
        let command = arguments.iter().fold(bare, |command, word| command.arg(self.path(word)));
        assignments(&variables.join("\n")).fold(command, |command, (name, value)| command.env(name, self.path(value)))
    }

    /// Another command, in the environment of the unit `name`.
    pub fn beside(&self, name: &str, arguments: &[&str]) -> Worm {
        self.within(&deployed(name), arguments)
    }

    pub fn unit(&self, name: &str) -> Worm {
        let unit = deployed(name);
        let lines: Vec<_> = settings(&unit, "ExecStartPre").chain(settings(&unit, "ExecStart")).collect();
        let words: Vec<_> = lines[0].split_whitespace().collect();
        assert_eq!((lines.len(), words[0]), (1, "praxis-worm"));
        self.within(&unit, &words[1..])
    }

    pub fn start_praxis(&self) -> Recorder {
        assert_eq!(self.unit(ROTATE).exits(0).stderr, "");
        Recorder::start(self.beside(ROTATE, &["record"]), &self.path("/var/lib/praxis/audit.jsonl"))
    }
}
