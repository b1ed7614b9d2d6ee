//! Watching a source.

use std::error::Error;
use std::fs;
use std::sync::mpsc::{self, Receiver, Sender};

use async_exec::settings::{Document, FileSource, Format, Source, Watch, watch};

use crate::observe::{Lines, await_core, size};
use crate::support::{PATIENCE, assert_says, in_own_process, next};

const KEPT: &str = "The last good settings stay in force";

fn core(n: usize) -> String {
    format!("[executors.mail]\ncore-threads = {n}\n")
}

type Reading = Result<String, &'static str>;

/// Gives what the test sends it, and tells when the watch has dealt with that.
struct FakeSource {
    now: Reading,
    readings: Receiver<Reading>,
    idle: Sender<()>,
}

impl Source for FakeSource {
    fn name(&self) -> String {
        "fake".into()
    }

    fn read(&mut self) -> Result<Document, Box<dyn Error + Send + Sync>> {
        assert_ne!(self.now, Err("panic"));
        Ok(Document::new(Format::Toml, self.now.clone()?))
    }

    fn wait(&mut self) {
        let _ = self.idle.send(());
        self.now = self.readings.recv().unwrap_or(Err("the test is over"));
    }
}

struct SourceHandle(Sender<Reading>, Receiver<()>);

impl SourceHandle {
    fn start(first: Reading) -> Result<(Watch, Self), async_exec::Error> {
        let ((sender, readings), (idle, is_idle)) = (mpsc::channel(), mpsc::channel());
        let watch = watch(FakeSource { now: first, readings, idle })?;
        next(&is_idle);
        Ok((watch, Self(sender, is_idle)))
    }

    fn send(&self, reading: Reading) {
        self.0.send(reading).unwrap();
        next(&self.1);
    }
}

#[test]
fn trouble_keeps_the_last_good_settings_and_is_told_once() {
    in_own_process(|| {
        let log = Lines::capture();
        let (_watch, source) = SourceHandle::start(Ok(core(1))).unwrap();
        let troubles = [
            (Ok("[executors".into()), "not valid TOML"),
            (Ok(String::new()), "it is empty"),
            (Ok(core(6)), "(5) is less than"),
            (Err("down"), "fake: down"),
            (Err("panic"), "reading it panicked"),
        ];
        for (told, (trouble, why)) in (1..).zip(troubles) {
            (0..3).for_each(|_| source.send(trouble.clone()));
            assert_eq!((log.count(why), log.count(KEPT), size("mail")), (1, told, (1, 5)), "{why}");
            source.send(Ok(core(1)));
            assert_eq!(log.count("in force again"), told);
        }
        source.send(Ok(core(4)));
        assert_eq!((log.count("fake: pool `mail`: core_threads: 1 -> 4"), size("mail").0), (1, 4));
    });
}

#[test]
fn a_warning_is_not_repeated_at_each_change() {
    in_own_process(|| {
        let log = Lines::capture();
        let file =
            |n| Ok(format!("dynamictp.env = 'x'\nasync-exec.executors.mail.core-threads = {n}"));
        let (_watch, source) = SourceHandle::start(file(1)).unwrap();
        source.send(file(2));
        assert_eq!((log.count("no meaning here"), size("mail").0), (1, 2));
    });
}

#[test]
fn there_is_one_watch_at_a_time_and_it_ends_when_dropped() {
    in_own_process(|| {
        assert_says(SourceHandle::start(Err("down")).err().unwrap(), &["fake: down"]);
        let (first, source) = SourceHandle::start(Ok(core(1))).unwrap();
        assert_says(
            SourceHandle::start(Ok(core(2))).err().unwrap(),
            &["another source is watched"],
        );
        drop(first);
        source.0.send(Ok(core(4))).unwrap();
        assert_eq!(source.1.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
        assert_eq!(size("mail").0, 1);
        let _second = SourceHandle::start(Ok(core(2))).unwrap();
        assert_eq!(size("mail").0, 2);
    });
}

#[test]
fn a_file_may_be_rewritten_renamed_over_or_removed() {
    in_own_process(|| {
        let (log, folder) = (Lines::capture(), tempfile::tempdir().unwrap());
        let (path, draft) = (folder.path().join("pools.toml"), folder.path().join("draft"));
        fs::write(&path, core(1)).unwrap();
        let _watch = watch(FileSource::new(&path)).unwrap();
        fs::write(&path, core(2)).unwrap();
        await_core("mail", 2);
        fs::write(&draft, core(4)).unwrap();
        fs::rename(&draft, &path).unwrap();
        await_core("mail", 4);
        fs::remove_file(&path).unwrap();
        log.await_count("pools.toml: it cannot be read", 1);
        assert_eq!(size("mail").0, 4);
        fs::write(&path, core(5)).unwrap();
        await_core("mail", 5);
    });
}

#[cfg(unix)]
#[test]
fn a_file_survives_the_swap_of_a_config_map() {
    use std::os::unix::fs::symlink;

    in_own_process(|| {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        let publish = |version: &str, n| {
            fs::create_dir(at(version)).unwrap();
            fs::write(at(version).join("pools.toml"), core(n)).unwrap();
            symlink(version, at("..data_tmp")).unwrap();
            fs::rename(at("..data_tmp"), at("..data")).unwrap();
        };
        publish("..first", 1);
        symlink("..data/pools.toml", at("pools.toml")).unwrap();
        let _watch = watch(FileSource::new(at("pools.toml"))).unwrap();
        assert_eq!(size("mail").0, 1);
        publish("..second", 2);
        fs::remove_dir_all(at("..first")).unwrap();
        await_core("mail", 2);
    });
}
