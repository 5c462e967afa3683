//! The `dmalab` binary as a child process.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use dmalab_daemon::Client;
use dmalab_sim::VirtualBench;
use serde_json::Value;

pub fn dmalab(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dmalab"));
    for variable in ["DAEMON", "TOKEN", "TOKEN_FILE", "CA_FILE", "LOG"] {
        command.env_remove(format!("DMALAB_{variable}"));
    }
    command.current_dir(folder).stdin(Stdio::null());
    command
}

/// Writes `bench.toml` for a virtual bench, with `daemon_keys` in its `[daemon]` table.
pub fn write_bench_file(folder: &Path, bench: &VirtualBench, daemon_keys: &str) -> PathBuf {
    let mut tables = toml::Table::new();
    let mut add = |name: &str, table| tables.insert(name.into(), table);
    add("vna", toml::Value::try_from(bench.vna_config()).unwrap());
    add(
        "board",
        toml::Value::try_from(bench.board_config()).unwrap(),
    );
    add(
        "stage",
        toml::Value::try_from(bench.stage_config()).unwrap(),
    );
    let text = format!(
        "{tables}\n[daemon]\nlisten = \"127.0.0.1:0\"\nstore = \"store\"\n\
         first_retry_s = 0.01\nlongest_retry_s = 0.2\n{daemon_keys}\n"
    );
    let path = folder.join("bench.toml");
    std::fs::write(&path, text).unwrap();
    path
}

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// `dmalab serve` on the folder's `bench.toml`, logging to its `log`. Dropping it is a SIGKILL.
pub struct Served {
    pub process: Process,
    pub address: String,
    pub client: Client,
}

impl Served {
    pub async fn start(folder: &Path) -> Self {
        let mut command = dmalab(folder);
        command.args(["serve", "--json", "--config", "bench.toml"]);
        Self::from_command(command, folder).await
    }

    pub async fn from_command(mut command: Command, folder: &Path) -> Self {
        let mut options = std::fs::File::options();
        let log = options.create(true).append(true).open(folder.join("log"));
        command.stdout(Stdio::piped()).stderr(log.unwrap());
        let mut process = Process(command.spawn().unwrap());
        let printed = serde_json::Deserializer::from_reader(process.0.stdout.take().unwrap());
        let printed: Value = printed.into_iter().next().unwrap().unwrap();
        let address = printed["address"]
            .as_str()
            .unwrap_or_else(|| panic!("{printed}"));
        Self {
            client: connect(address),
            address: address.into(),
            process,
        }
    }
}

/// A client on a connection of its own.
pub fn connect(address: &str) -> Client {
    let endpoint = tonic::transport::Endpoint::from_shared(format!("http://{address}"));
    Client::over(endpoint.unwrap().connect_lazy())
}
