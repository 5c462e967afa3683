//! Why a file was refused.

use std::fmt::Display;
use std::path::Path;

/// A file that cannot be read or written. The message gives the place, the cause and the next step.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// The result of reading or writing a file.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

impl From<dmalab_numerics::Error> for Error {
    fn from(error: dmalab_numerics::Error) -> Self {
        Self::new(error)
    }
}

/// Puts the place of a failure in front of its message.
pub(crate) trait Locate<T>: Sized {
    fn at(self, place: impl Display) -> Result<T>;

    fn in_file(self, path: &Path) -> Result<T> {
        self.at(path.display())
    }

    fn on_line(self, line: usize) -> Result<T> {
        self.at(format_args!("line {line}"))
    }

    fn in_key(self, key: &str) -> Result<T> {
        self.at(format_args!("key `{key}`"))
    }
}

impl<T, Cause: Display> Locate<T> for std::result::Result<T, Cause> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error(format!("{place}: {cause}")))
    }
}

/// Returns an [`Error`] with the message.
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::Error::new(format!($($message)+)))
    };
}

/// Returns an [`Error`] with the message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            $crate::error::refuse!($($message)+);
        }
    };
}
pub(crate) use {refuse, require};

/// A piece of a file as a message shows it: quoted, short and without control characters.
pub(crate) fn quoted(text: &str) -> String {
    const MOST_CHARACTERS: usize = 48;
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The error for a binary file whose structure is broken.
pub(crate) fn damaged(cause: impl Display) -> Error {
    Error(format!(
        "the file is damaged or cut short ({cause}): save or copy it again"
    ))
}
