//! Everything that can be checked before a campaign is queued.

use super::Spec;
use crate::error::require;
use crate::proto::{self, Campaign, ModelRef};
use crate::store::{Store, Tables};
use crate::{Config, Error, Result};

/// Checks a campaign against the bench's limits and the stored calibrations, and tells its cost.
pub fn review(
    campaign: Campaign,
    config: &Config,
    store: Option<&Store>,
) -> Result<(Spec, proto::Plan)> {
    let spec = Spec::new(campaign, config.board.elements)?;
    spec.check_bench(config)?;
    let folder = std::path::absolute(config.daemon.store_folder()).unwrap_or_default();
    match store {
        Some(store) => store.read_now(|tables| check_calibrations(tables, &spec))?,
        None => {
            require!(
                spec.calibration_name().is_none(),
                "fit.calibration names a stored calibration, but there is no store in {}: calibrate first",
                folder.display()
            );
            spec.check_enough(None)?;
        }
    }
    let free_bytes = folder
        .ancestors()
        .find_map(|folder| fs4::available_space(folder).ok());
    let cost = spec.cost(config, free_bytes);
    Ok((spec, cost))
}

/// What a campaign would cost on a bench whose daemon need not be running.
pub fn dry_run(campaign: Campaign, config: &Config) -> Result<proto::Plan> {
    let folder = config.daemon.store_folder();
    let store = crate::is_store(folder).then(|| Store::open_read_only(folder));
    Ok(review(campaign, config, store.transpose()?.as_ref())?.1)
}

/// Checks the calibration that a campaign uses, and the name of the one that it makes.
fn check_calibrations(tables: Tables, spec: &Spec) -> Result<()> {
    let promised = |name: &str| {
        for run in tables.queue()? {
            let phase = tables.campaign(run.id)?.calibrate;
            if phase.is_some_and(|phase| phase.save_as == name) {
                return Ok(Some(run.id));
            }
        }
        Result::Ok(None)
    };
    if let Some((name, replace)) = spec.save_as() {
        tables.check_name_is_free(name, replace)?;
        if let Some(run_id) = promised(name)?.filter(|_| !replace) {
            return Err(Error::NotNow(format!(
                "run {run_id} will save a calibration as {name:?}: choose another name, or set calibrate.replace"
            )));
        }
    }
    let Some(name) = spec.calibration_name() else {
        return spec.check_enough(None);
    };
    if promised(name)?.is_some() {
        return spec.check_enough(Some(&spec.shape_of_calibration()));
    }
    let (info, model) = tables.model(&ModelRef::named(name))?;
    spec.check_enough(Some(&spec.known_from(tables, &info, model)?))
}
