//! Compiles the service definition with protox, so that no `protoc` is needed.

use std::path::PathBuf;

use prost::Message;

/// The messages that a campaign's TOML file spells out.
const CAMPAIGN_MESSAGES: [&str; 9] = [
    "Campaign",
    "SweepSettings",
    "Ports",
    "Position",
    "Configurations",
    "Stability",
    "CalibrationPhase",
    "FitSettings",
    "BeamGoal",
];

/// Enum fields, which JSON shows as words, and the function that names them.
const ENUM_FIELDS: [(&str, &str); 3] = [
    ("Run.state", "run_state"),
    ("Sweep.role", "role"),
    ("Check.verdict", "verdict"),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=../../proto");
    let descriptors = protox::compile(["dmalab/v1/lab.proto"], ["../../proto"])?;
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?;

    let mut builder = tonic_prost_build::configure()
        .build_transport(false)
        .message_attribute(".", "#[derive(serde::Serialize)]")
        .message_attribute(".dmalab.v1.Position", "#[serde(deny_unknown_fields)]");
    for message in CAMPAIGN_MESSAGES {
        let path = format!(".dmalab.v1.{message}");
        builder = builder.message_attribute(&path, "#[derive(serde::Deserialize)]");
        // A forgotten coordinate must not quietly become 0.
        if message != "Position" {
            builder = builder.message_attribute(&path, "#[serde(default, deny_unknown_fields)]");
        }
    }
    for oneof in ["Event.kind", "ModelRef.source"] {
        builder = builder.enum_attribute(
            format!(".dmalab.v1.{oneof}"),
            "#[derive(serde::Serialize)] #[serde(rename_all = \"snake_case\")]",
        );
    }
    for (field, function) in ENUM_FIELDS {
        builder = builder.field_attribute(
            format!(".dmalab.v1.{field}"),
            format!("#[serde(serialize_with = \"words::{function}\")]"),
        );
    }
    builder
        .field_attribute("Event.kind", "#[serde(flatten)]")
        .compile_fds(descriptors)?;
    Ok(())
}
