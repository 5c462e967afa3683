//! The fitting commands.

use super::Output;

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self, _output: &Output) -> anyhow::Result<()> {
        match self {}
    }
}
