//! Measurements as the arrays of a data file, with a run's log and its other frequencies.

use dmalab_numerics::model::Matrix;

use super::{Log, Sweep, Sweeps};
use crate::array::Values;
use crate::dataset::LATER_REFLECTIONS_KEY;
use crate::{Array, Arrays, Result, dataset_arrays};

pub(super) fn of_sweeps(all: &Sweeps) -> Result<Arrays> {
    let layout = Layout::of(&all.sweeps);
    let mut arrays = layout.arrays(all, all.point)?;
    if all.points() > 1 {
        arrays.insert(
            "f",
            Array::real(&[all.points()], all.frequencies_hz.clone()),
        );
        let each = (0..all.points()).map(|point| layout.arrays(all, point));
        let mut each = each.collect::<Result<Vec<_>>>()?;
        for key in ["h", "r", LATER_REFLECTIONS_KEY] {
            let parts: Vec<Array> = each
                .iter_mut()
                .filter_map(|arrays| arrays.remove(key))
                .collect();
            if let Some(first) = parts.first() {
                let shape = [&[parts.len()], first.shape.as_slice()].concat();
                let values = parts
                    .into_iter()
                    .map(Array::into_complex)
                    .collect::<Result<Vec<_>>>()?;
                arrays.insert(
                    &format!("{key}_by_frequency"),
                    Array::complex(&shape, values.concat()),
                );
            }
        }
    }
    layout.add_log(&mut arrays);
    let users = all
        .sweeps
        .iter()
        .map(|sweep| sweep.first_user + sweep.users());
    all.metadata.add_to(&mut arrays, users.fold(0, usize::max));
    Ok(arrays)
}

/// The sweeps in the order of the arrays: by measurement, and within it by position.
struct Layout<'a> {
    sweeps: Vec<&'a Sweep>,
    /// How many sweeps make one measurement. More than one only if all positions share their
    /// configurations, so that `h` has its usual shape of measurements × users × feeds.
    positions: usize,
}

impl<'a> Layout<'a> {
    fn of(sweeps: &'a [Sweep]) -> Self {
        let mut sorted: Vec<&Sweep> = sweeps.iter().collect();
        sorted.sort_by_key(|sweep| sweep.first_user);
        let groups: Vec<&[&Sweep]> = sorted
            .chunk_by(|a, b| a.first_user == b.first_user)
            .collect();
        let (first, users) = (groups[0], sorted[0].users());
        let matches_first = |(position, group): (usize, &&[&Sweep])| {
            group.len() == first.len()
                && group.iter().zip(first).all(|(sweep, model)| {
                    sweep.control == model.control
                        && (sweep.first_user, sweep.users()) == (position * users, users)
                        && sweep.r.len() == first[0].r.len()
                })
        };
        if users == 0 || !groups.iter().enumerate().all(matches_first) {
            return Self {
                sweeps: sweeps.iter().collect(),
                positions: 1,
            };
        }
        let by_measurement =
            (0..first.len()).flat_map(|index| groups.iter().map(move |group| group[index]));
        Self {
            sweeps: by_measurement.collect(),
            positions: groups.len(),
        }
    }

    fn arrays(&self, all: &Sweeps, point: usize) -> Result<Arrays> {
        if self.positions == 1 {
            return dataset_arrays(&all.dataset(&self.sweeps, point)?);
        }
        let measurements = || self.sweeps.chunks(self.positions);
        let at_first_position: Vec<&Sweep> = measurements().map(|sweeps| sweeps[0]).collect();
        let mut arrays = dataset_arrays(&all.dataset(&at_first_position, point)?)?;
        let (count, feeds) = (at_first_position.len(), all.feeds());
        let h = self.sweeps.iter().flat_map(|sweep| sweep.h[point].values());
        let users = self.positions * self.sweeps[0].users();
        arrays.insert(
            "h",
            Array::complex(&[count, users, feeds], h.copied().collect()),
        );
        if !self.sweeps[0].r.is_empty() {
            let later = measurements()
                .flat_map(|sweeps| &sweeps[1..])
                .map(|sweep| &sweep.r[point]);
            let values = later.flat_map(Matrix::values).copied().collect();
            let shape = [count, self.positions - 1, feeds, feeds];
            arrays.insert(LATER_REFLECTIONS_KEY, Array::complex(&shape, values));
        }
        Ok(arrays)
    }

    fn add_log(&self, arrays: &mut Arrays) {
        let logs: Option<Vec<&Log>> = self.sweeps.iter().map(|sweep| sweep.log.as_ref()).collect();
        let Some(logs) = logs else { return };
        let shape = [logs.len() / self.positions, self.positions];
        let mut add = |key, values| arrays.insert(key, Array::new(&shape, values));
        let reals =
            |value: fn(&Log) -> f64| Values::Real(logs.iter().map(|log| value(log)).collect());
        add(
            "sweep_number",
            Values::Integer(logs.iter().map(|log| log.number as i64).collect()),
        );
        add("sweep_time_unix_s", reals(|log| log.time_unix_s));
        add(
            "sweep_x_mm",
            reals(|log| log.position_mm.map_or(f64::NAN, |[x, _]| x)),
        );
        add(
            "sweep_y_mm",
            reals(|log| log.position_mm.map_or(f64::NAN, |[_, y]| y)),
        );
        add(
            "sweep_role",
            Values::Text(logs.iter().map(|log| log.role.clone()).collect()),
        );
        add(
            "sweep_excluded",
            Values::Byte(logs.iter().map(|log| log.excluded.into()).collect()),
        );
    }
}
