//! The board's frames. The decoder must be in step again after anything.

#![no_main]

use firmware_protocol::{Decoder, Frame, Message};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut decoder = Decoder::default();
    let found: Vec<Frame> = bytes
        .iter()
        .filter_map(|&byte| decoder.push(byte)?.ok())
        .collect();
    for frame in found.into_iter().chain([Frame {
        sequence: 1,
        message: Message::Status,
    }]) {
        let verdicts = frame
            .encode()
            .bytes()
            .iter()
            .filter_map(|&byte| decoder.push(byte))
            .last();
        assert_eq!(verdicts, Some(Ok(frame)));
    }
});
