use firmware_protocol::{Decoder, FirmwareVersion, Frame, FrameError, Message, Pattern, Refusal};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn decode(bytes: &[u8]) -> Vec<Result<Frame, FrameError>> {
    let mut decoder = Decoder::default();
    bytes
        .iter()
        .filter_map(|&byte| decoder.push(byte))
        .collect()
}

fn latch(sequence: u8, read_back: bool, registers: &[u8]) -> Frame {
    Frame {
        sequence,
        message: Message::Latch {
            read_back,
            pattern: Pattern::new(registers).unwrap(),
        },
    }
}

/// Column 1 holds the requests of the test vectors, and column 2 the replies.
fn vector(name: &str, column: usize) -> Vec<u8> {
    let line = include_str!("../vectors.txt")
        .lines()
        .find(|line| line.starts_with(name))
        .unwrap();
    let hex = line.split('|').nth(column).unwrap().split_whitespace();
    hex.map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect()
}

#[test]
fn frames_match_the_test_vectors() {
    let firmware = FirmwareVersion { major: 1, minor: 0 };
    let frame = |sequence, message| Frame { sequence, message };
    let ends = [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x80];
    let pattern_crc = Pattern::new(&ends).unwrap().crc();
    for (name, column, frame) in [
        ("reset", 2, frame(0, Message::Banner(firmware))),
        ("hello", 1, frame(1, Message::Hello)),
        (
            "hello",
            2,
            frame(
                1,
                Message::Identity {
                    firmware,
                    registers: 12,
                },
            ),
        ),
        ("status after", 1, frame(2, Message::Status)),
        ("latch outputs", 1, latch(3, true, &ends)),
        (
            "latch outputs",
            2,
            frame(
                3,
                Message::State {
                    latches: 1,
                    pattern_crc,
                },
            ),
        ),
        (
            "the longest",
            1,
            latch(9, true, &(1..=48).collect::<Vec<_>>()),
        ),
        (
            "the longest",
            2,
            frame(9, Message::Refused(Refusal::ReadBack)),
        ),
    ] {
        assert_eq!(frame.encode().bytes(), vector(name, column), "{name}");
        assert_eq!(decode(&vector(name, column)), [Ok(frame)], "{name}");
    }
    for (name, error) in [
        ("one flipped bit", FrameError::Corrupt),
        ("too long", FrameError::Corrupt),
        (
            "another version",
            FrameError::Version {
                sequence: 6,
                version: 2,
            },
        ),
        ("an unknown kind", FrameError::Unknown { sequence: 7 }),
    ] {
        assert_eq!(decode(&vector(name, 1)), [Err(error)], "{name}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_frame_fits_the_mega_and_survives_any_noise_before_it(
        noise in vec(any::<u8>(), 0..200),
        sequence: u8,
        read_back: bool,
        registers in vec(prop_oneof![Just(0), any::<u8>()], 1..=48),
    ) {
        let frame = latch(sequence, read_back, &registers);
        prop_assert!(frame.encode().bytes().len() <= 63);
        prop_assert_eq!(decode(&[&noise, frame.encode().bytes()].concat()).pop(), Some(Ok(frame)));
    }

    #[test]
    fn a_flipped_bit_never_gives_another_frame(registers in vec(any::<u8>(), 1..=48), bit in any::<prop::sample::Index>()) {
        let mut bytes = latch(1, true, &registers).encode().bytes().to_vec();
        let bit = bit.index(8 * bytes.len());
        bytes[bit / 8] ^= 1 << (bit % 8);
        prop_assert!(decode(&bytes).iter().all(Result::is_err));
    }
}
