//! Comparisons with programs that we did not write, on the shared devices.

use std::path::Path;
use std::process::Command;

use crate::Folder;

fn check(name: &str) {
    let (root, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")), Folder::new());
    let output = Command::new("python3")
        .args([
            "-B".as_ref(),
            root.join("tests/fitting/oracles.py").as_os_str(),
            name.as_ref(),
        ])
        .env("PYTHONPATH", root.join("../shared"))
        .env("DMALAB", env!("CARGO_BIN_EXE_dmalab"))
        .current_dir(folder.0.path())
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
#[ignore = "needs NumPy, SciPy, scikit-rf and ../shared"]
fn the_model_agrees_with_a_field_solver() {
    check("field_solver");
}

#[test]
#[ignore = "needs NumPy, SciPy, scikit-rf and ../shared"]
fn every_method_agrees_with_its_numpy_version() {
    check("numpy_estimators");
}
