//! What went wrong, with which instrument, and what can be done about it.

use std::fmt;
use std::ops::RangeInclusive;

/// One of the three instruments of a bench.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instrument {
    Vna,
    Board,
    Stage,
}

impl fmt::Display for Instrument {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Vna => "VNA",
            Self::Board => "board",
            Self::Stage => "stage",
        })
    }
}

/// What the caller should do after an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// Close the handle, open another, restore its state and repeat, a bounded number of times.
    /// An instrument that is absent or switched off gives this too.
    Reconnect,
    /// Repeating cannot help until a person has acted. Pause, and reconnect on resuming.
    Operator,
    /// The configuration or the request is wrong for this instrument.
    FixRequest,
    /// A manual stage is not there yet. Pause, and call [`crate::Stage::placed_by_hand`] on resuming.
    MoveByHand,
    /// The caller cancelled a move, and the stage has stopped. The handle is still good.
    Cancelled,
}

/// A failed operation. The message gives the cause and the next step.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{instrument}: {message}")]
pub struct Error {
    pub instrument: Instrument,
    pub remedy: Remedy,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Instrument {
    pub(crate) fn error(self, remedy: Remedy, message: impl fmt::Display) -> Error {
        Error {
            instrument: self,
            remedy,
            message: message.to_string(),
        }
    }

    pub(crate) fn refusal(self, message: impl fmt::Display) -> Error {
        self.error(Remedy::FixRequest, message)
    }

    /// Refuses a value outside `range`, and NaN.
    pub(crate) fn check_range<T: PartialOrd + fmt::Display>(
        self,
        key: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Result<()> {
        if range.contains(&value) {
            return Ok(());
        }
        Err(self.refusal(format_args!(
            "{key} is {value}: give a value from {} to {}",
            range.start(),
            range.end()
        )))
    }
}
