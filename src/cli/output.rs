//! What a command prints: text for people, or with `--json` exactly one object.

use std::fmt::Display;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;
use serde_json::{Value, json};

pub struct Output {
    json: bool,
    object_printed: AtomicBool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            object_printed: AtomicBool::new(false),
        }
    }

    /// Prints the command's result, as `value` or as `text`.
    pub fn result(&self, value: &impl Serialize, text: impl Display) {
        if self.json {
            self.print_object(&json!(value));
        } else {
            text.to_string().trim_end().lines().for_each(print_line);
        }
    }

    /// Prints the result of a command that ran and failed, and gives the error to return.
    pub fn failed_result(
        &self,
        value: &impl Serialize,
        text: impl Display,
        problem: impl Display,
    ) -> anyhow::Error {
        let mut object = json!(value);
        if let Some(fields) = object.as_object_mut() {
            fields.insert("error".into(), problem.to_string().into());
        }
        self.result(&object, text);
        anyhow::anyhow!("{problem}")
    }

    /// Prints a remark on standard error, where it cannot spoil the JSON.
    pub fn note(&self, text: impl Display) {
        let _ = writeln!(std::io::stderr(), "{text}");
    }

    pub(super) fn failure(&self, error: &anyhow::Error) {
        self.note(format_args!("error: {error:#}"));
        if self.json {
            self.print_object(&json!({ "error": format!("{error:#}") }));
        }
    }

    fn print_object(&self, object: &Value) {
        if !self.object_printed.swap(true, Ordering::Relaxed) {
            print_line(&format!("{object:#}"));
        }
    }
}

/// A reader that has gone away, as after `| head`, is no reason to panic.
fn print_line(line: &str) {
    let _ = writeln!(std::io::stdout(), "{line}");
}
