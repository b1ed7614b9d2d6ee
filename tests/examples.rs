//! The examples, run as a user runs them, and the manual's pages. `cargo test` builds the examples
//! beside the tests.

#[cfg(all(feature = "admin", feature = "axum", feature = "testing", feature = "toml"))]
#[path = "manual/guide.rs"]
mod guide;
#[path = "manual/pages.rs"]
mod pages;
mod support;

use std::process::{Command, Output};

// The guide's modules name each other from the crate's root.
#[cfg(all(feature = "admin", feature = "axum", feature = "testing", feature = "toml"))]
use guide::{mail, passwords, signups};
use support::*;

fn command(example: &str) -> Command {
    let tests = std::env::current_exe().unwrap();
    Command::new(tests.ancestors().nth(2).unwrap().join("examples").join(example))
}

fn run(example: &str, arguments: &[&std::ffi::OsStr]) -> Output {
    command(example).args(arguments).output().expect("`cargo build --examples` makes it")
}

fn stdout_of(example: &str) -> String {
    let output = run(example, &[]);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn quickstart_is_the_readmes_first_example_and_shows_a_failure_without_a_panic() {
    let first = include_str!("../README.md").split("```rust\n").nth(1).unwrap().split("```").next();
    assert_eq!(first.unwrap(), include_str!("../examples/quickstart.rs"));
    let output = run("quickstart", &[]);
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    let lines = [
        "sent invoice 7 (rendered on mail-1) to ann@example.com",
        "handled: `quickstart::send`",
        "failed: nobody is not an address",
    ];
    assert_says(String::from_utf8_lossy(&output.stdout), &lines);
}

#[test]
fn context_reaches_the_pools_that_carry_it() {
    assert_says(
        stdout_of("context"),
        &["charge: request 2, tenant \"globex\"", "record: request 2, tenant \"\""],
    );
}

#[test]
fn schedules_run() {
    assert_says(stdout_of("schedules"), &["heartbeat", "sweep 1"]);
}

#[cfg(target_os = "linux")]
#[test]
fn checksum_agrees_with_sha256sum_and_goes_on_past_what_it_cannot_read() {
    use std::os::unix::ffi::OsStrExt;
    fn sorted_lines(output: &Output) -> Vec<&[u8]> {
        let mut lines: Vec<_> = output.stdout.split(|&byte| byte == b'\n').collect();
        lines.sort_unstable();
        lines
    }

    let folder = tempfile::tempdir().unwrap();
    let root = folder.path();
    std::fs::create_dir_all(root.join("a/b")).unwrap();
    let odd =
        [&b"empty"[..], b"a/new\nline", b"a/back\\slash", b"a/b/not utf-8 \xff"].map(Vec::from);
    let many = (0..600).map(|n| format!("a/{n}").into_bytes());
    let files: Vec<_> = odd
        .into_iter()
        .chain(many)
        .map(|name| root.join(std::ffi::OsStr::from_bytes(&name)))
        .collect();
    for (n, file) in files.iter().enumerate() {
        std::fs::write(file, vec![7; n % 5 * 40_000]).unwrap();
    }
    std::os::unix::fs::symlink(root, root.join("loop")).unwrap();
    std::os::unix::fs::symlink(&files[1], root.join("link")).unwrap();
    let expected = Command::new("sha256sum").args(&files).output().unwrap();

    let output = run("checksum", &[root.as_os_str()]);
    assert_eq!((output.status.code(), sorted_lines(&output)), (Some(0), sorted_lines(&expected)));

    // A path that is too long is unreadable even to root.
    let long = "d".repeat(250);
    let nest = format!("mkdir d; for _ in $(seq 20); do mkdir e; mv d e/{long}; mv e d; done");
    assert!(Command::new("sh").args(["-ec", &nest]).current_dir(root).status().unwrap().success());
    let output = run("checksum", &[root.as_os_str()]);
    assert_eq!((output.status.code(), sorted_lines(&output)), (Some(1), sorted_lines(&expected)));
    assert_says(
        String::from_utf8_lossy(&output.stderr),
        &["Checksums::walk(folder = ", "too long"],
    );
}
