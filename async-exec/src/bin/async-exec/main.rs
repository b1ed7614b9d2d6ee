//! The command-line tool: checks a settings file, sizes a pool, and prints the tables' SQL.

mod check;
mod schema;
mod size;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

/// Checks and sizes the thread pools of async-exec, and prints its tables' SQL.
#[derive(Parser)]
#[command(name = "async-exec", version)]
enum Command {
    /// Prints the effective settings of a file as JSON, or says what is wrong with it.
    Check(check::Check),
    /// Prints the SQL that creates the tables of durable calls, or brings them up to date.
    Schema(schema::Schema),
    /// Turns a load into a section of settings, and says how it got there.
    Size(size::Size),
}

fn main() -> ExitCode {
    let output = match Command::parse() {
        Command::Check(check) => check.run(),
        Command::Schema(schema) => Ok(schema.run()),
        Command::Size(size) => size.run(),
    };
    let printed = output.and_then(|text| match writeln!(io::stdout(), "{text}") {
        // A reader such as `head` may leave early.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(cause.into()),
        _ => Ok(()),
    });
    let Err(error) = printed else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "error: {error}");
    ExitCode::FAILURE
}
