//! The command-line tool, run as a user runs it. `check` shows all that a file comes to, so the
//! formats and dialects are tested here.

mod dynamic_tp;
mod dynamic_tp_alarms;
mod forms;
mod java_syntax;
mod monitoring;
mod native;
mod placeholders;
mod profiles;
mod schema;
mod size;
mod spring;
mod tool;
