//! Frames between dmalab and the shift-register board. README.md is the specification.
//!
//! The bytes on the wire stay compatible between releases. The Rust items are internal to dmalab.

#![no_std]

mod message;

pub use message::{FirmwareVersion, Message, Pattern, Refusal};

/// The version of the protocol, which is the first byte of every frame.
pub const VERSION: u8 = 1;
/// The longest chain whose frame still fits the 63 bytes of the Mega's receive buffer.
pub const MAX_REGISTERS: usize = 48;

const HEADER_BYTES: usize = 3;
const CRC_BYTES: usize = 2;
const MAX_PAYLOAD_BYTES: usize = 1 + MAX_REGISTERS;
const MAX_BODY_BYTES: usize = HEADER_BYTES + MAX_PAYLOAD_BYTES + CRC_BYTES;
/// COBS adds one byte to a body this short.
const MAX_STUFFED_BYTES: usize = MAX_BODY_BYTES + 1;

static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740);

/// A message and its sequence number. A reply repeats the number of its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    pub sequence: u8,
    pub message: Message,
}

/// Why bytes between two delimiters are not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    /// The length, the stuffing or the CRC is wrong.
    Corrupt,
    /// The frame is intact, but of another version of the protocol.
    Version { sequence: u8, version: u8 },
    /// The frame is intact, but its kind or the length of its payload is unknown.
    Unknown { sequence: u8 },
}

/// A frame as it goes on the wire, with a delimiter at each end.
pub struct Encoded {
    bytes: [u8; MAX_STUFFED_BYTES + 2],
    length: usize,
}

impl Encoded {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl Frame {
    pub fn encode(&self) -> Encoded {
        let mut body = [0; MAX_BODY_BYTES];
        let (kind, payload_bytes) = self.message.write(&mut body[HEADER_BYTES..]);
        body[..HEADER_BYTES].copy_from_slice(&[VERSION, kind, self.sequence]);
        let checked = HEADER_BYTES + payload_bytes;
        let crc = CRC.checksum(&body[..checked]);
        body[checked..checked + CRC_BYTES].copy_from_slice(&crc.to_be_bytes());
        let mut bytes = [0; MAX_STUFFED_BYTES + 2];
        let length = cobs::encode(&body[..checked + CRC_BYTES], &mut bytes[1..]) + 2;
        Encoded { bytes, length }
    }

    fn decode(stuffed: &mut [u8]) -> Result<Self, FrameError> {
        let length = cobs::decode_in_place(stuffed).map_err(|_| FrameError::Corrupt)?;
        let (checked, crc) = stuffed[..length]
            .split_last_chunk()
            .ok_or(FrameError::Corrupt)?;
        let (&[version, kind, sequence], payload) =
            checked.split_first_chunk().ok_or(FrameError::Corrupt)?;
        if CRC.checksum(checked) != u16::from_be_bytes(*crc) {
            return Err(FrameError::Corrupt);
        }
        if version != VERSION {
            return Err(FrameError::Version { sequence, version });
        }
        let message = Message::read(kind, payload).ok_or(FrameError::Unknown { sequence })?;
        Ok(Self { sequence, message })
    }
}

/// Finds frames in a stream of bytes. Whatever it is fed, it is in step again after a delimiter.
pub struct Decoder {
    stuffed: [u8; MAX_STUFFED_BYTES],
    received: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            stuffed: [0; MAX_STUFFED_BYTES],
            received: 0,
        }
    }
}

impl Decoder {
    /// Takes the next byte, and gives a verdict when it ends a frame.
    pub fn push(&mut self, byte: u8) -> Option<Result<Frame, FrameError>> {
        if byte != 0 {
            if let Some(slot) = self.stuffed.get_mut(self.received) {
                *slot = byte;
            }
            self.received = self.received.saturating_add(1);
            return None;
        }
        match core::mem::take(&mut self.received) {
            0 => None,
            length if length > MAX_STUFFED_BYTES => Some(Err(FrameError::Corrupt)),
            length => Some(Frame::decode(&mut self.stuffed[..length])),
        }
    }
}
