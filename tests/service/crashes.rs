//! The daemon's process ends, or its disk fills.

use dmalab_daemon::proto::{ResumeRunRequest, RunState};
use dmalab_instrument::Position;
use dmalab_sim::VirtualBench;

use crate::process::{Served, write_bench_file};
use crate::queue::{BRIEF, ENDLESS};
use crate::support::*;

async fn submit(served: &Served, bench: &VirtualBench, tables: &str) -> u64 {
    let reply = served
        .client
        .lab()
        .submit_campaign(campaign(bench, "", tables))
        .await;
    reply.unwrap().into_inner().id
}

#[tokio::test]
async fn after_a_crash_the_run_goes_on_but_the_stage_waits_for_an_operator() {
    let (bench, folder) = (
        VirtualBench::start(small()).unwrap(),
        tempfile::tempdir().unwrap(),
    );
    write_bench_file(folder.path(), &bench, "");
    let served = Served::start(folder.path()).await;
    let (first, second) = (
        submit(&served, &bench, ENDLESS).await,
        submit(&served, &bench, BRIEF).await,
    );
    let before = measured(&served.client, first, 20).await;
    drop(served);

    let moves = bench.stage_moves();
    let served = Served::start(folder.path()).await;
    let kept = progress(&run(&served.client, first).await).done;
    assert!(kept >= progress(&before).done);
    measured(&served.client, first, kept + 20).await;
    drop(served);

    bench.place_probe(Position::new(10.0, 10.0));
    let served = Served::start(folder.path()).await;
    let paused = reach(&served.client, first, RunState::Paused).await;
    assert_mentions(&paused.cause, &["after a crash", "move_after_crash"]);
    assert_eq!((bench.stage_moves(), paused.resumes), (moves, 2));
    let mut calls = served.client.lab();
    calls.resume_run(ResumeRunRequest::default()).await.unwrap();
    measured(&served.client, first, progress(&paused).done + 20).await;
    calls
        .cancel_run(dmalab_daemon::proto::RunRef::default())
        .await
        .unwrap();
    reach(&served.client, second, RunState::Completed).await;
}

#[cfg(unix)]
#[tokio::test]
async fn sigterm_and_sigint_stop_cleanly() {
    let (bench, folder) = (
        VirtualBench::start(small()).unwrap(),
        tempfile::tempdir().unwrap(),
    );
    write_bench_file(folder.path(), &bench, "");
    for signal in ["TERM", "INT"] {
        let mut served = Served::start(folder.path()).await;
        if signal == "TERM" {
            submit(&served, &bench, ENDLESS).await;
        }
        let done = progress(&run(&served.client, 1).await).done;
        measured(&served.client, 1, done + 20).await;
        let _watcher = served
            .client
            .lab()
            .watch(dmalab_daemon::proto::WatchRequest::default())
            .await;
        let kill = format!("kill -{signal} {}", served.process.0.id());
        assert!(
            std::process::Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        assert!(served.process.0.wait().unwrap().success());
        assert_eq!((bench.rf_on(), bench.open_links()), (false, 0));
        let store = dmalab_daemon::open_store(&folder.path().join("store"))
            .await
            .unwrap();
        let stopped = run(&store, 1).await;
        assert_eq!(
            (stopped.state(), progress(&stopped).triggers),
            (RunState::Queued, bench.triggers())
        );
        // A stop that was asked for is no crash, so the stage may move again.
        bench.place_probe(Position::new(10.0, 10.0));
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs root, to mount a small disk in a private namespace"]
async fn a_full_disk_holds_the_run_and_loses_nothing() {
    let (bench, folder) = (
        VirtualBench::start(small()).unwrap(),
        tempfile::tempdir().unwrap(),
    );
    write_bench_file(folder.path(), &bench, "");
    let script = "mkdir store && mount -t tmpfs -o size=24m tmpfs store \
                  && head -c 22000000 /dev/zero > store/ballast \
                  && exec \"$0\" serve --json --config bench.toml";
    let mut command = std::process::Command::new("unshare");
    command.args(["--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_dmalab")]);
    command.current_dir(folder.path());
    let served = Served::from_command(command, folder.path()).await;
    let run_id = submit(&served, &bench, "[configurations]\nrandom = 2500").await;

    let held = reach(&served.client, run_id, RunState::Paused).await;
    assert_mentions(&held.cause, &["disk is full", "goes on by itself"]);
    assert_eq!(
        sweeps(&served.client, run_id).await.len() as u64,
        progress(&held).stored
    );
    let mut watcher = served
        .client
        .lab()
        .watch(dmalab_daemon::proto::WatchRequest::default())
        .await
        .unwrap();
    while watcher.get_mut().message().await.unwrap().unwrap().number != 0 {}
    eventually("RF to go off", async || (!bench.rf_on()).then_some(())).await;

    let pid = served.process.0.id();
    std::fs::remove_file(format!(
        "/proc/{pid}/root{}/store/ballast",
        folder.path().display()
    ))
    .unwrap();
    let run = reach(&served.client, run_id, RunState::Completed).await;
    assert_eq!(
        good_steps(&sweeps(&served.client, run_id).await),
        (1..=5000).collect::<Vec<_>>()
    );
    // Every sweep but the driver's start-up check was stored, also those taken as the disk filled.
    assert_eq!(progress(&run).stored + 1, bench.triggers());
}
