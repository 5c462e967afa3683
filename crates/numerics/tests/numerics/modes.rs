//! Cavities with few resonances, whose coupling is dense and of low rank.

use dmalab_numerics::calibrate::{Options, calibrate};

use crate::antenna::{Antenna, SNR_DB};

const ELEMENTS: usize = 64;

#[test]
fn few_modes_give_a_model_from_fewer_values_than_unknowns() {
    // 4 feeds and 2 users give 18 values a sweep, and there are 2414 unknowns.
    for (seed, sweeps, least_db) in [(1, 120, 35.0), (2, 120, 35.0), (3, 240, 41.0)] {
        let mut antenna = Antenna::few_modes(ELEMENTS, 8, 4, 2, seed).with_noise(SNR_DB);
        let calibration = calibrate(&antenna.random_data(sweeps), &Options::default()).unwrap();
        antenna.assert_calibrated(&calibration, least_db);

        let options = &mut Options::default();
        options.start = Some(calibration.model);
        let again = calibrate(&antenna.random_data(sweeps), options).unwrap();
        antenna.assert_calibrated(&again, least_db);
        assert!(again.report.iterations < calibration.report.iterations);
    }
}

#[test]
fn ports_that_repeat_each_other_do_not_pass_for_more_data() {
    let mut usable = 0;
    for (seed, sweeps) in [(1, 100), (2, 160), (3, 300)] {
        let mut antenna = Antenna::few_modes(ELEMENTS, 4, 7, 2, seed).with_noise(SNR_DB);
        let calibration = calibrate(&antenna.random_data(sweeps), &Options::default()).unwrap();
        if let Some(claim_db) = calibration.report.expected_channel_zeta_db {
            let zeta_db = antenna.score(&calibration.model).zeta_db;
            assert!(claim_db < zeta_db + 2.0, "{zeta_db} dB, claims {claim_db}");
            usable += usize::from(zeta_db > 38.0);
        }
    }
    assert!(usable > 0);
}
