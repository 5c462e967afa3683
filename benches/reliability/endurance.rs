//! Ten times the paper's campaign with 50 watchers, beside the paper's with none.

use std::time::{Duration, Instant};

use dmalab_daemon::Client;
use dmalab_daemon::proto::{RunState, WatchRequest};
use dmalab_sim::{SimOptions, VirtualBench};
use tokio::sync::watch;

use crate::process::{Served, write_bench_file};
use crate::support::{self, progress};

const WATCHERS: usize = 50;
const STALLED_WATCHERS: usize = 10;

pub async fn run() {
    let baseline = campaign(40_000, 0, 0).await;
    let long = campaign(400_000, WATCHERS, STALLED_WATCHERS).await;
    println!(
        "endurance: {:.2} of the baseline's sweep rate",
        long / baseline
    );
}

/// Returns the sweeps per second.
async fn campaign(steps: u64, watchers: usize, stalled: usize) -> f64 {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let bench = VirtualBench::start(SimOptions::default()).unwrap();
    write_bench_file(folder.path(), &bench, "");
    let served = Served::start(folder.path()).await;
    support::upload_calibrations(&served.client, &bench).await;
    let tables = format!(
        "[configurations]\nrandom = {}\nheld_out = 500\n[fit]\ncalibration = \"coupling\"",
        steps / 4 - 500
    );
    let campaign = support::campaign(&bench, "", &tables);
    let mut calls = served.client.lab();
    let plan = calls.plan_campaign(campaign.clone()).await.unwrap();
    let run_id = calls.submit_campaign(campaign).await.unwrap().get_ref().id;
    let (wake, woken) = watch::channel(false);
    let watchers = (0..watchers).map(|index| {
        let stall = (index < stalled).then(|| woken.clone());
        tokio::spawn(count_events(served.address.clone(), run_id, stall))
    });
    let watchers: Vec<_> = watchers.collect();

    let (started, pid) = (Instant::now(), served.process.0.id());
    let mut peaks_mb = [0.0f64; 10];
    loop {
        let resident_mb = memory_mb(pid, "VmRSS:");
        let done = progress(&support::run(&served.client, run_id).await).done;
        let Some(peak_mb) = peaks_mb.get_mut((10 * done / steps) as usize) else {
            break;
        };
        *peak_mb = peak_mb.max(resident_mb);
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    let rate = steps as f64 / started.elapsed().as_secs_f64();
    println!(
        "endurance: {steps} sweeps, {} watchers: {rate:.0} sweeps/s",
        watchers.len()
    );
    println!("endurance: peak memory in each tenth of the acquisition: {peaks_mb:.0?} MB");

    let run = support::reach(&served.client, run_id, RunState::Completed).await;
    assert_eq!(progress(&run).done, steps);
    let fit = run.fit.unwrap();
    let stored = std::fs::metadata(folder.path().join("store/runs.sqlite")).unwrap();
    println!(
        "endurance: final fit {:.0} s, peak {:.0} MB, ζ {:.2} dB; store {} MB, dry run said {} MB",
        fit.seconds,
        memory_mb(pid, "VmHWM:"),
        fit.zeta_db.unwrap(),
        stored.len() / 1_000_000,
        plan.get_ref().disk_bytes / 1_000_000
    );
    wake.send_replace(true);
    let events = support::events(&served.client, run_id, 0).await.len();
    for watcher in watchers {
        assert_eq!(watcher.await.unwrap(), events);
    }
    println!("endurance: every watcher got all {events} events");
    rate
}

/// Reads a run's events, at once or only after `stall` has changed.
async fn count_events(address: String, run_id: u64, stall: Option<watch::Receiver<bool>>) -> usize {
    // With so small a window, the daemon cannot send to a stalled watcher after a few events.
    let endpoint = tonic::transport::Endpoint::from_shared(format!("http://{address}")).unwrap();
    let channel = endpoint.initial_stream_window_size(4096).connect_lazy();
    let request = WatchRequest {
        run_id,
        after_number: 0,
    };
    let mut events = Client::over(channel).lab().watch(request).await.unwrap();
    if let Some(mut stall) = stall {
        stall.changed().await.unwrap();
    }
    let mut count = 0;
    while events.get_mut().message().await.unwrap().is_some() {
        count += 1;
    }
    count
}

/// A figure of Linux's, or NaN on other systems.
fn memory_mb(pid: u32, key: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| line.strip_prefix(key));
    let kilobytes = kilobytes.and_then(|text| text.split_whitespace().next()?.parse().ok());
    kilobytes.unwrap_or(f64::NAN) * 1024.0 / 1e6
}
