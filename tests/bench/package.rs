use std::process::Command;

use crate::{PROJECT, run};

#[test]
#[ignore = "needs root, dpkg-dev and systemd"]
fn the_package_installs_a_hardened_unit_and_a_binary_that_runs_the_demo() {
    let folder = tempfile::tempdir().unwrap();
    let printed = run(Command::new(format!("{PROJECT}/deploy/build-deb.sh"))
        .arg(env!("CARGO_BIN_EXE_dmalab"))
        .arg(folder.path()));
    let package = printed.lines().next().unwrap();

    let root = folder.path().join("root");
    std::fs::create_dir_all(root.join("var/lib/dpkg")).unwrap();
    let dpkg = |action: &[&str]| {
        let options = [
            "--force-depends",
            "--force-script-chrootless",
            "--log=/dev/null",
        ];
        run(Command::new("dpkg")
            .arg(format!("--root={}", root.display()))
            .args(options)
            .args(action))
    };
    dpkg(&["--install", package]);
    assert!(
        std::fs::read_to_string(root.join("etc/passwd"))
            .unwrap()
            .contains("dmalab:")
    );

    // systemd checks that the program exists, so the unit has to point into the scratch root.
    let binary = root.join("usr/bin/dmalab");
    let unit = std::fs::read_to_string(root.join("lib/systemd/system/dmalab.service")).unwrap();
    let moved = folder.path().join("dmalab.service");
    std::fs::write(
        &moved,
        unit.replace("/usr/bin/dmalab", binary.to_str().unwrap()),
    )
    .unwrap();
    let complaints = run(Command::new("systemd-analyze").arg("verify").arg(&moved));
    assert!(!complaints.contains("dmalab"), "{complaints}");
    run(Command::new("systemd-analyze")
        .args(["security", "--offline=true", "--threshold=20"])
        .arg(&moved));

    let device = root.join("usr/share/doc/dmalab/config/device.toml");
    run(Command::new(&binary)
        .current_dir(&folder)
        .env_clear()
        .args(["demo", "--device"])
        .arg(device));
    let summary = std::fs::read(folder.path().join("dmalab-demo/summary.json")).unwrap();
    let summary: serde_json::Value = serde_json::from_slice(&summary).unwrap();
    assert!(summary["zeta_db"].as_f64().unwrap() > 38.0, "{summary}");

    dpkg(&["--remove", "dmalab"]);
    assert!(!binary.exists() && root.join("etc/dmalab/bench.toml").exists());
}
