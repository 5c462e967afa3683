//! Touchstone files. The first byte stands for the port count in the file's name.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&ports, file)) = bytes.split_first() else {
        return;
    };
    let ports = (ports != 0).then_some(usize::from(ports));
    if let Ok(network) = dmalab_formats::touchstone::from_bytes(file, ports) {
        assert_eq!(network.s.len(), network.frequencies_hz.len());
        assert!(
            network
                .s
                .iter()
                .flat_map(|matrix| matrix.values())
                .all(|value| value.is_finite())
        );
    }
});
