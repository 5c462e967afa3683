//! Ports that see the antenna through fewer modes than there are of them.
//!
//! Their values repeat each other. Counted as they come, they would pass scarce data for plenty.

use super::records::{Record, Records, Side};
use crate::linalg::{Dense, product};

/// A direction among the ports tells nothing if it has less than this share of a port's variance.
const FAINT_SHARE: f64 = 2e-3;
/// So many records show the directions.
const MOST_RECORDS: usize = 256;

/// The directions among the ports of a symmetric S that tell something, if they are fewer than the ports.
pub fn port_rank(data: &Records) -> Option<usize> {
    let is_usable = data.symmetric && data.job().learns_a_prior();
    let mut reflected = data
        .records
        .iter()
        .filter(|record| is_usable && record.r.is_some())
        .peekable();
    let first = *reflected.peek()?;
    let alike: Vec<&Record> = reflected
        .filter(|record| record.users == first.users)
        .take(MOST_RECORDS)
        .collect();
    let (ports, feeds): (Vec<usize>, _) =
        (data.ports(first, Side::Receivers).collect(), data.feeds);
    if alike.len() < 2 * ports.len() {
        return None;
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
    let correlations = product(changes.as_ref(), changes.adjoint());
    let shares = correlations
        .self_adjoint_eigenvalues(faer::Side::Lower)
        .ok()?;
    let rank = shares.iter().filter(|&&share| share > FAINT_SHARE).count();
    (rank < ports.len()).then_some(rank.max(1))
}
