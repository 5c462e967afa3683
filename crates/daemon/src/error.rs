//! Why a request was refused or a job failed.

use tonic::Status;

/// Every message names the cause and the next step.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A request, a campaign or a configuration is wrong.
    #[error("{0}")]
    Invalid(String),
    /// There is no such run, model or calibration.
    #[error("{0}")]
    NotFound(String),
    /// The request is fine, but not in this state.
    #[error("{0}")]
    NotNow(String),
    /// A stated limit would be exceeded.
    #[error("{0}")]
    Limit(String),
    /// An instrument failed or refused.
    #[error(transparent)]
    Instrument(#[from] dmalab_instrument::Error),
    /// The store cannot be written or read now, as on a full disk.
    #[error("{0}")]
    Storage(String),
    /// The store or the program is damaged; trying again cannot help.
    #[error("{0}")]
    Damaged(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with the message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// Refuses a value outside `range`, and NaN.
pub(crate) fn in_range<T: PartialOrd + std::fmt::Display>(
    key: &str,
    value: T,
    range: std::ops::RangeInclusive<T>,
) -> Result<T> {
    require!(
        range.contains(&value),
        "{key} is {value}: give a value from {} to {}",
        range.start(),
        range.end()
    );
    Ok(value)
}

impl From<dmalab_numerics::Error> for Error {
    fn from(error: dmalab_numerics::Error) -> Self {
        match error {
            dmalab_numerics::Error::TooLarge { .. } => Self::Limit(error.to_string()),
            _ => Self::Invalid(error.to_string()),
        }
    }
}

impl From<dmalab_formats::Error> for Error {
    fn from(error: dmalab_formats::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::*;
        match error.sqlite_error_code() {
            Some(DiskFull) => Self::Storage("the store's disk is full: free some space".into()),
            Some(SystemIoFailure | CannotOpen | ReadOnly | DatabaseBusy | OutOfMemory) => {
                Self::Storage(format!(
                    "the store cannot be used ({error}): check its disk, its free space and its permissions"
                ))
            }
            _ => damaged(error),
        }
    }
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        damaged(error)
    }
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Damaged(format!(
        "the store is damaged ({cause}): keep a copy of its folder, and restore a backup or use a new one"
    ))
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Damaged(format!(
            "a job ended unexpectedly ({error}): please report this, with the daemon's log"
        ))
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::Invalid(_) => Self::invalid_argument(message),
            Error::Instrument(fault) if fault.remedy == dmalab_instrument::Remedy::FixRequest => {
                Self::invalid_argument(message)
            }
            Error::Instrument(_) => Self::unavailable(message),
            Error::NotFound(_) => Self::not_found(message),
            Error::NotNow(_) => Self::failed_precondition(message),
            Error::Limit(_) | Error::Storage(_) => Self::resource_exhausted(message),
            Error::Damaged(_) => Self::internal(message),
        }
    }
}
