//! The numerics against the network formula, on small random antennas.

mod antenna;
mod calibrate;
mod counts;
mod estimate;
mod gaps;
mod learn;
mod model;
mod modes;
mod optimize;
mod rough;
mod states;
mod surface;
mod transmission;

/// Asserts that a call is refused with a message that contains `words`.
#[track_caller]
fn assert_refused<T>(result: dmalab_numerics::Result<T>, words: &str) {
    match result {
        Ok(_) => panic!("accepted, but should be refused with {words:?}"),
        Err(error) => assert!(error.to_string().contains(words), "{error}"),
    }
}
