//! Fits, beams and checks, from stored sweeps. Everything here blocks, and needs no instrument.

mod beam;
mod data;
mod fit;
mod solvers;
mod tutor;
mod verdict;

pub use beam::{BeamRequest, design_beam};
pub use data::{Source, dataset_of};
pub use dmalab_numerics::Cancel;
pub use fit::{CALIBRATION_SWEEPS, Fitted, accuracy, estimate_for, final_fit, reference_channels};
pub use solvers::{CancelOnDrop, calibrate, estimate, estimate_options, spawn};
pub use tutor::{Lesson, Tutor};
pub use verdict::{Evidence, judge_model};
