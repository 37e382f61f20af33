//! One file for each command.

pub mod archive;
pub mod check;
pub mod copy;
pub mod doctor;
pub mod generate;
pub mod hold;
pub mod init;
pub mod list;
pub mod prove;
pub mod record;
pub mod recover;
pub mod renew;
pub mod report;
pub mod restore;
mod retention;
pub mod rotate;
pub mod run;
pub mod search;
pub mod status;
pub mod verify;
pub mod watch;

use praxis_worm::Result;

use super::Exit;
use super::args::Command;
use super::context::{Context, block_on};

pub fn run(command: Command, context: &Context) -> Result<Exit> {
    use Command::{Archive, Copy, Renew, Rotate, Run, Status, Verify, Watch};
    // These write their metrics even so, and `run` first puts stdout out of its own reach.
    if !matches!(command, Archive(_) | Copy(_) | Verify(_) | Rotate(_) | Renew(_) | Status(_) | Watch(_) | Run(_)) {
        context.require_settings()?;
    }
    match command {
        Command::Archive(arguments) => Ok(archive::run(&arguments, context)),
        Command::Copy(arguments) => Ok(copy::run(&arguments, context)),
        Command::Verify(arguments) => Ok(verify::run(&arguments, context)),
        Command::Rotate(arguments) => Ok(rotate::run(&arguments, context)),
        Command::Retention => retention::run(context),
        Command::Check(arguments) => check::run(&arguments, context),
        Command::Completions(arguments) => Ok(generate::completions(&arguments, context)),
        Command::Man(arguments) => generate::man(&arguments, context),
        Command::Init(arguments) => block_on(init::run(&arguments, context)),
        Command::Doctor(arguments) => block_on(doctor::run(&arguments, context)),
        Command::Renew(arguments) => Ok(renew::run(&arguments, context)),
        Command::Hold(arguments) => block_on(hold::run(&arguments, context)),
        Command::Watch(arguments) => block_on(watch::run(&arguments, context)),
        Command::Run(arguments) => run::run(&arguments, context),
        Command::Record(arguments) => block_on(record::run(&arguments, context)),
        Command::Status(arguments) => Ok(status::run(&arguments, context)),
        Command::Search(arguments) => block_on(search::run(&arguments, context)),
        Command::List(arguments) => block_on(list::run(&arguments, context)),
        Command::Restore(arguments) => block_on(restore::run(&arguments, context)),
        Command::Recover(arguments) => block_on(recover::run(&arguments, context)),
        Command::Prove(arguments) => block_on(prove::run(&arguments, context)),
        Command::Report(arguments) => block_on(report::run(&arguments, context)),
    }
}
