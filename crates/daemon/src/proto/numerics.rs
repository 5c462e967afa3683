//! Between messages and the types of the numerics.

use std::collections::BTreeMap;

use dmalab_numerics::model::{self, Complex, Model, Sample, Uncertainty};
use dmalab_numerics::{Error, Result};

use super::{Matrix, ModelChunk, ModelUncertainty, Sweep};

/// 512 kB, well under the 4 MB that gRPC clients accept by default.
const VALUES_PER_CHUNK: usize = 1 << 16;
/// 512 MB. The paper's spherical scan needs a thirtieth of that.
const MOST_MODEL_VALUES: u64 = 1 << 26;
pub const MOST_MODEL_BYTES: u64 = 8 * MOST_MODEL_VALUES;
const BLOCKS: [&str; 8] = ["alpha", "beta", "loads", "gamma", "h0", "a", "b", "r0"];

pub(super) fn interleave(values: &[Complex]) -> Vec<f64> {
    values.iter().flat_map(|z| [z.re, z.im]).collect()
}

impl From<&model::Matrix> for Matrix {
    fn from(matrix: &model::Matrix) -> Self {
        Self {
            rows: matrix.rows() as u32,
            columns: matrix.columns() as u32,
            values: interleave(matrix.values()),
        }
    }
}

impl Matrix {
    /// The entries, row by row.
    pub fn entries(&self) -> impl Iterator<Item = Complex> {
        let pairs = self.values.as_chunks::<2>().0.iter();
        pairs.map(|pair| Complex::new(pair[0], pair[1]))
    }

    /// The matrix, unless its values do not fill its shape.
    pub fn to_matrix(&self) -> Result<model::Matrix> {
        let (rows, columns) = (self.rows as usize, self.columns as usize);
        model::Matrix::from_row_major(rows, columns, self.entries().collect())
    }
}

impl super::Run {
    /// The number of states of an element, also from a daemon that does not tell it.
    pub fn state_count(&self) -> usize {
        self.states.max(2) as usize
    }
}

impl Sweep {
    /// What was measured at frequency number `point`, from 0.
    pub fn to_sample(&self, point: usize) -> Result<Sample> {
        let block = |blocks: &[Matrix]| blocks.get(point).map(Matrix::to_matrix).transpose();
        let mut sample = Sample::new(
            self.control.clone().try_into()?,
            self.user.saturating_sub(1) as usize,
            block(&self.h)?,
            block(&self.r)?,
        );
        sample.time_s = Some(self.time_unix_s);
        sample.number = (self.number > 0).then_some(self.number as usize);
        Ok(sample)
    }
}

convert!(it: Uncertainty => ModelUncertainty {
    channel_error, coupling_error_share, calibration_noise, calibration_controls, calibration_end_s;
});

impl From<ModelUncertainty> for Uncertainty {
    fn from(sent: ModelUncertainty) -> Self {
        let mut known = Self::default();
        known.channel_error = sent.channel_error;
        known.coupling_error_share = sent.coupling_error_share;
        known.calibration_noise = sent.calibration_noise;
        known.calibration_controls = sent.calibration_controls;
        known.calibration_controls.sort_unstable();
        known.calibration_end_s = sent.calibration_end_s;
        known
    }
}

/// A model in pieces that each fit a message. Each is made only when it is asked for.
pub fn model_chunks(mut model: Model) -> impl Iterator<Item = ModelChunk> + Send {
    let has_two_loads = model.loads.is_none();
    let scalar = |value| has_two_loads.then(|| model::Matrix::from_fn(1, 1, |_, _| value));
    let mut first = Some(ModelChunk {
        frequency_hz: model.frequency_hz,
        receiver_gains: interleave(model.receiver_gains.as_deref().unwrap_or_default()),
        uncertainty: model.uncertainty.take().map(Into::into),
        ..Default::default()
    });
    let (alpha, beta) = (scalar(model.alpha), scalar(model.beta));
    let gamma = Some(std::mem::take(&mut model.gamma));
    let blocks = [
        alpha,
        beta,
        model.loads,
        gamma,
        model.h0,
        model.a,
        model.b,
        model.r0,
    ];
    let known = (BLOCKS.into_iter().zip(blocks)).filter_map(|(name, block)| Some((name, block?)));
    let pieces = known.flat_map(|(name, block)| {
        let (count, size) = (block.values().len(), VALUES_PER_CHUNK / 2);
        (0..count).step_by(size).map(move |start| {
            let values = interleave(&block.values()[start..count.min(start + size)]);
            (name, block.rows() as u32, block.columns() as u32, values)
        })
    });
    pieces.map(move |(name, rows, columns, values)| ModelChunk {
        block: name.into(),
        rows,
        columns,
        values,
        ..first.take().unwrap_or_default()
    })
}

/// A file in pieces that each fit a message.
pub fn file_chunks(bytes: Vec<u8>) -> impl Iterator<Item = Vec<u8>> + Send {
    let size = 8 * VALUES_PER_CHUNK;
    let starts = (0..bytes.len()).step_by(size);
    starts.map(move |start| bytes[start..bytes.len().min(start + size)].to_vec())
}

/// Joins chunks into a model, trusting none of their sizes.
#[derive(Default)]
pub struct ModelAssembler {
    blocks: BTreeMap<String, Matrix>,
    promised_values: u64,
    /// What the first chunk says of the whole model.
    first: Option<ModelChunk>,
}

impl ModelAssembler {
    /// Adds the next chunk.
    pub fn push(&mut self, mut chunk: ModelChunk) -> Result<()> {
        let (name, rows, columns) = (std::mem::take(&mut chunk.block), chunk.rows, chunk.columns);
        if !BLOCKS.contains(&name.as_str()) {
            return Err(Error::Invalid(format!(
                "a model has no block {name:.40}: use {}",
                BLOCKS.join(", ")
            )));
        }
        let size = (u64::from(rows) * u64::from(columns)).saturating_mul(2);
        if !self.blocks.contains_key(&name) {
            self.promised_values = self.promised_values.saturating_add(size);
        }
        if self.promised_values > MOST_MODEL_VALUES {
            return Err(Error::Invalid(format!(
                "block {name} of {rows}×{columns} makes the model larger than 512 MB: check its shape"
            )));
        }
        let block = self.blocks.entry(name.clone()).or_insert(Matrix {
            rows,
            columns,
            values: Vec::new(),
        });
        let filled = (block.values.len() + chunk.values.len()) as u64;
        if (block.rows, block.columns) != (rows, columns) || filled > size {
            return Err(Error::Invalid(format!(
                "the chunks of block {name} do not fit its shape: give each the whole block's rows \
                 and columns, and two values for each entry"
            )));
        }
        block.values.extend(std::mem::take(&mut chunk.values));
        self.first.get_or_insert(chunk);
        Ok(())
    }

    /// The checked model. This copies it, so a large one blocks.
    pub fn finish(self) -> Result<Model> {
        let block = |name: &str| {
            let matrix = self.blocks.get(name).map(Matrix::to_matrix).transpose();
            matrix.map_err(|error| Error::Invalid(format!("block {name}: {error}")))
        };
        let required = |name: &str| {
            block(name)?.ok_or_else(|| {
                Error::Invalid(format!(
                    "the model lacks {name}: send at least alpha, beta and gamma, or loads and gamma"
                ))
            })
        };
        let scalar = |name: &str| match required(name)?.values() {
            [value] => Ok(*value),
            _ => Err(Error::Invalid(format!(
                "{name} is a scalar: send it as 1×1"
            ))),
        };
        let mut model = match block("loads")? {
            None => Model::new(scalar("alpha")?, scalar("beta")?, required("gamma")?),
            Some(_) if block("alpha")?.or(block("beta")?).is_some() => {
                return Err(Error::Invalid(
                    "the model has loads, which replace alpha and beta: leave those out".into(),
                ));
            }
            Some(loads) => Model::with_loads(loads, required("gamma")?),
        };
        (model.h0, model.a) = (block("h0")?, block("a")?);
        (model.b, model.r0) = (block("b")?, block("r0")?);
        let first = self.first.unwrap_or_default();
        if let Some(known) = &first.uncertainty {
            let variances = [
                known.channel_error,
                known.coupling_error_share,
                known.calibration_noise,
            ];
            let is_sound = |value: f64| value.is_finite() && value >= 0.0;
            if !variances.into_iter().all(is_sound)
                || !known.calibration_end_s.is_none_or(f64::is_finite)
            {
                return Err(Error::Invalid("the model's uncertainty has a negative variance, NaN or infinity: leave it out".into()));
            }
        }
        let gains = Matrix {
            rows: 1,
            columns: first.receiver_gains.len().div_ceil(2) as u32,
            values: first.receiver_gains,
        };
        let gains = gains.to_matrix().map_err(|_| {
            Error::Invalid("receiver_gains has an odd length: give two values for each feed".into())
        })?;
        model.receiver_gains = (gains.columns() > 0).then(|| gains.values().into());
        (model.frequency_hz, model.uncertainty) =
            (first.frequency_hz, first.uncertainty.map(Into::into));
        model.validate()?;
        Ok(model)
    }
}
