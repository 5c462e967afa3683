//! Enum values as the words that people and JSON see.

use super::{Role, RunState, Verdict};

macro_rules! words {
    ($function:ident, $enum:ident, $prefix:literal) => {
        impl std::fmt::Display for $enum {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.pad(&self.as_str_name()[$prefix.len()..].to_lowercase())
            }
        }

        pub fn $function<S: serde::Serializer>(value: &i32, out: S) -> Result<S::Ok, S::Error> {
            out.collect_str(&$enum::try_from(*value).unwrap_or_default())
        }
    };
}

words!(run_state, RunState, "RUN_STATE_");
words!(role, Role, "ROLE_");
words!(verdict, Verdict, "VERDICT_");
