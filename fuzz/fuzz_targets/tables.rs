//! Text in any encoding, as TOML and as a table of control vectors.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(text) = dmalab_formats::decode_text(bytes) {
        let _ = dmalab_formats::parse_toml::<toml::Table>(&text);
    }
    if let Ok(controls) = dmalab_formats::import::controls_from_bytes(bytes) {
        assert!(
            controls
                .windows(2)
                .all(|pair| pair[0].elements() == pair[1].elements())
        );
    }
});
