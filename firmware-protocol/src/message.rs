//! The kinds of message and their payloads.

use crate::{CRC, MAX_REGISTERS};

const HELLO: u8 = 0x01;
const LATCH: u8 = 0x02;
const STATUS: u8 = 0x03;
const BANNER: u8 = 0x80;
const IDENTITY: u8 = 0x81;
const STATE: u8 = 0x82;
const REFUSED: u8 = 0xFF;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// Asks for [`Message::Identity`].
    Hello,
    /// Shifts a pattern in and latches it. The reply, [`Message::State`], follows the latch.
    Latch { read_back: bool, pattern: Pattern },
    /// Asks for [`Message::State`].
    Status,
    /// Sent unasked, once after every reset.
    Banner(FirmwareVersion),
    /// `registers` is the length of the chain as measured, or 0 if nothing comes back from it.
    Identity {
        firmware: FirmwareVersion,
        registers: u8,
    },
    /// The number of latches since the reset, and the CRC of the last pattern.
    State { latches: u32, pattern_crc: u16 },
    /// The request had no effect on the outputs.
    Refused(Refusal),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FirmwareVersion {
    pub major: u8,
    pub minor: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Corrupt = 1,
    Version = 2,
    Unknown = 3,
    /// The chain did not return the pattern.
    ReadBack = 4,
}

/// One byte for each register, the one nearest the board first. Bit 0 is output QA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern {
    bytes: [u8; MAX_REGISTERS],
    registers: usize,
}

impl Pattern {
    /// Gives `None` unless there are 1 to [`MAX_REGISTERS`] bytes.
    pub fn new(registers: &[u8]) -> Option<Self> {
        let mut bytes = [0; MAX_REGISTERS];
        bytes.get_mut(..registers.len())?.copy_from_slice(registers);
        (!registers.is_empty()).then_some(Self {
            bytes,
            registers: registers.len(),
        })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.registers]
    }

    pub fn crc(&self) -> u16 {
        CRC.checksum(self.bytes())
    }
}

impl Message {
    /// Writes the payload, and returns the kind and the payload's length.
    pub(crate) fn write(&self, payload: &mut [u8]) -> (u8, usize) {
        let mut put = |kind: u8, head: &[u8], tail: &[u8]| {
            payload[..head.len()].copy_from_slice(head);
            payload[head.len()..][..tail.len()].copy_from_slice(tail);
            (kind, head.len() + tail.len())
        };
        match *self {
            Self::Hello => put(HELLO, &[], &[]),
            Self::Latch { read_back, pattern } => put(LATCH, &[read_back.into()], pattern.bytes()),
            Self::Status => put(STATUS, &[], &[]),
            Self::Banner(firmware) => put(BANNER, &[firmware.major, firmware.minor], &[]),
            Self::Identity {
                firmware,
                registers,
            } => put(IDENTITY, &[firmware.major, firmware.minor, registers], &[]),
            Self::State {
                latches,
                pattern_crc,
            } => put(STATE, &latches.to_be_bytes(), &pattern_crc.to_be_bytes()),
            Self::Refused(refusal) => put(REFUSED, &[refusal as u8], &[]),
        }
    }

    pub(crate) fn read(kind: u8, payload: &[u8]) -> Option<Self> {
        Some(match (kind, payload) {
            (HELLO, []) => Self::Hello,
            (LATCH, &[flags @ (0 | 1), ref pattern @ ..]) => Self::Latch {
                read_back: flags == 1,
                pattern: Pattern::new(pattern)?,
            },
            (STATUS, []) => Self::Status,
            (BANNER, &[major, minor]) => Self::Banner(FirmwareVersion { major, minor }),
            (IDENTITY, &[major, minor, registers]) => Self::Identity {
                firmware: FirmwareVersion { major, minor },
                registers,
            },
            (STATE, &[a, b, c, d, high, low]) => Self::State {
                latches: u32::from_be_bytes([a, b, c, d]),
                pattern_crc: u16::from_be_bytes([high, low]),
            },
            (REFUSED, [1]) => Self::Refused(Refusal::Corrupt),
            (REFUSED, [2]) => Self::Refused(Refusal::Version),
            (REFUSED, [3]) => Self::Refused(Refusal::Unknown),
            (REFUSED, [4]) => Self::Refused(Refusal::ReadBack),
            _ => return None,
        })
    }
}
