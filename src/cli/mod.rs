//! Arguments, settings and all printing. Each command is one thin file over the library.

mod archived;
mod args;
mod commands;
mod context;
mod env_file;
mod environment;
mod file;
mod html;
mod input;
mod log;
mod metrics;
mod other_store;
mod print;
mod progress;
mod run_folder;
mod short_ids;
mod values;
mod waiting;
mod words;

use clap::FromArgMatches;
use praxis_worm::ErrorKind;

use self::args::Cli;
use self::context::{Context, usage};
use self::print::Printer;

/// The process's exit code.
type Exit = u8;

const DONE: Exit = 0;
const FINDING: Exit = 1;

pub fn run() -> Exit {
    let mut command = args::command();
    let matches = command.try_get_matches_from_mut(std::env::args_os());
    let (cli, matches) = match matches.and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches))) {
        Ok(parsed) => parsed,
        Err(error) => return refuse_usage(&error),
    };
    let printer = Printer::new(cli.global.json);
    let starts_command = matches!(cli.command, args::Command::Run(_));
    let env_files = args::env_files(&matches);
    let env_file = environment::apply(&env_files, starts_command, &printer);
    for line in values::resolved_times(&command, &matches) {
        printer.aside(&line);
    }
    log::start(cli.global.verbose, printer.bar());
    let context = Context::new(cli.global, printer, env_files, env_file.err());
    let exit = commands::run(cli.command, &context).unwrap_or_else(|error| context.printer.failure(&error));
    context.printer.finish(exit)
}

fn refuse_usage(error: &clap::Error) -> Exit {
    // What follows `--` is not ours.
    let mut arguments = std::env::args_os().take_while(|argument| argument != "--");
    let printer = Printer::new(arguments.any(|argument| argument == "--json"));
    let text = error.render().to_string();
    if !error.use_stderr() {
        printer.note_written(error.print());
        return printer.finish(DONE);
    }
    if printer.wants_json() {
        let cause: Vec<_> = text.lines().take_while(|line| !line.is_empty()).map(str::trim).collect();
        return printer.failure(&usage(cause.join(" ").trim_start_matches("error: "), "Run the command with --help."));
    }
    text.lines().for_each(|line| printer.aside(line));
    ErrorKind::Settings.exit_code()
}

/// The exit code that several outcomes come to: a finding outranks a need to act, and that a need to try again.
fn gravest(exits: impl IntoIterator<Item = Exit>) -> Exit {
    exits.into_iter().filter(|exit| *exit != DONE).min().unwrap_or(DONE)
}

fn done_if(ok: bool) -> Exit {
    if ok { DONE } else { FINDING }
}
