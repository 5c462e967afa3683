//! VXI-11, HiSLIP and socket replies, binary blocks, stage replies and resource strings.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| dmalab_instrument::fuzzing::parse_replies(bytes));
