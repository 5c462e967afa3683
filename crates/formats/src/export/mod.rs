//! Writes measurements and models for other programs.

mod arrays;
mod csv;
pub(crate) mod manifest;
mod touchstone;

use std::path::{Path, PathBuf};

use dmalab_numerics::model::{Control, Dataset, Matrix, Model, Sample};

use crate::error::{Locate, require};
use crate::{Metadata, Result, model_arrays};

/// The kinds of file that can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// One file for NumPy.
    Npz,
    /// One file for MATLAB, Octave and SciPy.
    Mat,
    /// One table, and a JSON file beside it.
    Csv,
    /// For measurements a folder, and for a model one file.
    Touchstone,
}

impl Format {
    /// The format that a name's extension stands for.
    pub fn of_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "npz" => Some(Self::Npz),
            "mat" => Some(Self::Mat),
            "csv" => Some(Self::Csv),
            "ts" | "snp" => Some(Self::Touchstone),
            _ => crate::touchstone::ports_in_name(path).map(|_| Self::Touchstone),
        }
    }
}

/// The measurements of a run or a data file.
#[derive(Clone, Debug)]
pub struct Sweeps {
    /// The run's name, or empty.
    pub name: String,
    /// The frequency of each matrix in a sweep. Empty if there is one and it is not known.
    pub frequencies_hz: Vec<f64>,
    /// Which of them a fit takes.
    pub point: usize,
    /// The measurements.
    pub sweeps: Vec<Sweep>,
    /// The users and the origin.
    pub metadata: Metadata,
}

/// One measurement at every frequency.
#[derive(Clone, Debug)]
pub struct Sweep {
    /// The configuration.
    pub control: Control,
    /// The user of the first row of `h`, from 0.
    pub first_user: usize,
    /// The channels at each frequency, or empty.
    pub h: Vec<Matrix>,
    /// The feed reflections at each frequency, or empty.
    pub r: Vec<Matrix>,
    /// What a run has noted of it.
    pub log: Option<Log>,
}

/// When, where and why a run took a sweep.
#[derive(Clone, Debug, Default)]
pub struct Log {
    /// Its number in the run, from 1.
    pub number: u64,
    /// Such as `training`.
    pub role: String,
    /// When it was measured.
    pub time_unix_s: f64,
    /// The stage's x and y as read back.
    pub position_mm: Option<[f64; 2]>,
    /// Whether the stability guard doubts it.
    pub excluded: bool,
}

impl Sweep {
    fn users(&self) -> usize {
        self.h.first().map_or(0, Matrix::rows)
    }
}

impl Sweeps {
    /// The measurements of a data set, at its one frequency.
    pub fn of_dataset(data: &Dataset, metadata: Metadata) -> Self {
        let sweeps = data.samples().iter().map(|sample| Sweep {
            control: sample.control.clone(),
            first_user: sample.first_user,
            h: sample.h.iter().cloned().collect(),
            r: sample.r.iter().cloned().collect(),
            log: None,
        });
        Self {
            name: String::new(),
            frequencies_hz: metadata.frequency_hz.into_iter().collect(),
            point: 0,
            sweeps: sweeps.collect(),
            metadata,
        }
    }

    /// Writes the measurements, and gives the paths that were made.
    pub fn write(&self, path: &Path, format: Format) -> Result<Vec<PathBuf>> {
        require!(self.feeds() > 0, "there are no measurements to write");
        match format {
            Format::Npz => arrays::of_sweeps(self).in_file(path)?.write_npz(path)?,
            Format::Mat => arrays::of_sweeps(self).in_file(path)?.write_mat(path)?,
            Format::Csv => return csv::write_sweeps(path, self),
            Format::Touchstone => touchstone::write_sweeps(path, self)?,
        }
        Ok(vec![path.to_owned()])
    }

    fn points(&self) -> usize {
        self.frequencies_hz.len().max(1)
    }

    fn feeds(&self) -> usize {
        let mut blocks = self
            .sweeps
            .iter()
            .flat_map(|sweep| sweep.h.iter().chain(&sweep.r));
        blocks.next().map_or(0, Matrix::columns)
    }

    /// The checked data set of some sweeps at one frequency.
    fn dataset(&self, sweeps: &[&Sweep], point: usize) -> Result<Dataset> {
        let elements = sweeps.first().map_or(0, |sweep| sweep.control.elements());
        let mut data = Dataset::new(elements, self.feeds());
        for sweep in sweeps {
            let (h, r) = (sweep.h.get(point).cloned(), sweep.r.get(point).cloned());
            data.push(Sample::new(sweep.control.clone(), sweep.first_user, h, r))?;
        }
        Ok(data)
    }
}

/// Writes a model, and gives the paths that were made.
pub fn write_model(
    path: &Path,
    format: Format,
    model: &Model,
    metadata: &Metadata,
) -> Result<Vec<PathBuf>> {
    let arrays = || {
        let mut arrays = model_arrays(model);
        metadata.add_to(&mut arrays, model.users().unwrap_or(0));
        arrays
    };
    match format {
        Format::Npz => arrays().write_npz(path)?,
        Format::Mat => arrays().write_mat(path)?,
        Format::Csv => return csv::write_model(path, model, metadata),
        Format::Touchstone => return Ok(vec![touchstone::write_model(path, model, metadata)?]),
    }
    Ok(vec![path.to_owned()])
}
