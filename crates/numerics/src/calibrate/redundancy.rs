//! Ports that see the antenna through fewer modes than there are of them.
//!
//! Their values repeat each other. Counted as they come, they would pass scarce data for plenty.

use super::records::{Record, Records, Side};
use crate::linalg::{Dense, product};

/// A direction among the ports tells nothing if it has less than this share of a port's variance.
const FAINT_SHARE: f64 = 2e-3;
/// So many records show the directions.
const MOST_RECORDS: usize = 256;

/// The most values of a record that tell something of a symmetric Γ.
pub fn most_telling_values(data: &Records) -> usize {
    let is_usable = data.symmetric && data.job().learns_a_prior();
    let mut reflected = data
        .records
        .iter()
        .filter(|record| is_usable && record.r.is_some())
        .peekable();
    let Some(&first) = reflected.peek() else {
        return usize::MAX;
    };
    let alike: Vec<&Record> = reflected
        .filter(|record| record.users == first.users)
        .take(MOST_RECORDS)
        .collect();
    let (ports, feeds): (Vec<usize>, _) =
        (data.ports(first, Side::Receivers).collect(), data.feeds);
    if alike.len() < 2 * ports.len() {
        return usize::MAX;
    }
    let mut changes = Dense::from_fn(ports.len(), (alike.len() - 1) * feeds, |port, at| {
        let value = |k: usize| {
            data.measured(alike[k], ports[port], data.elements + at % feeds)
                .unwrap_or_default()
        };
        value(at / feeds + 1) - value(at / feeds)
    });
    for mut row in changes.row_iter_mut() {
        let length = row.norm_l2().max(f64::MIN_POSITIVE);
        row.as_mut().iter_mut().for_each(|value| *value /= length);
    }
    let Ok(eigen) =
        product(changes.as_ref(), changes.adjoint()).self_adjoint_eigen(faer::Side::Lower)
    else {
        return usize::MAX;
    };
    match (0..ports.len())
        .filter(|&at| eigen.S()[at].re > FAINT_SHARE)
        .count()
    {
        rank if rank < ports.len() => (rank * (rank + 1) / 2).max(1),
        _ => usize::MAX,
    }
}
