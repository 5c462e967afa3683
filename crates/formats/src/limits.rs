//! The largest files that are read. docs/formats.md lists these figures.

use crate::Result;
use crate::error::require;

/// 8 GiB of complex values: 10976 users × 7 feeds × 6900 configurations.
const MOST_VALUES: usize = 1 << 29;
/// Up to this size an array may be compressed at any ratio, as a zero `gamma` is.
const VALUES_AT_ANY_RATIO: usize = 1 << 24;
/// Sparse control vectors stored as 64-bit integers shrink about 130 times; zeros, 1000 times.
const MOST_INFLATION: u64 = 250;
/// The widest number is a complex128.
const WIDEST_VALUE_BYTES: usize = 16;

/// 25 times the longest run that is tested.
pub(crate) const MOST_MEASUREMENTS: usize = 10_000_000;
pub(crate) const MOST_USERS: usize = 1 << 20;
pub(crate) const MOST_AXES: usize = 8;
pub(crate) const MOST_PORTS: usize = 4096;
pub(crate) const MOST_TEXT_BYTES: u64 = 1 << 30;
/// Room for a campaign that lists 400,000 configurations.
pub(crate) const MOST_TOML_BYTES: u64 = 128 << 20;

/// The number of values in an array of this shape, unless there are too many.
pub(crate) fn value_count(shape: &[usize]) -> Result<usize> {
    // An empty axis must not hide the size of the others, which callers loop over.
    let bound = shape
        .iter()
        .fold(1usize, |count, &length| count.saturating_mul(length.max(1)));
    require!(
        shape.len() <= MOST_AXES && bound <= MOST_VALUES,
        "an array of shape {} is beyond the limit of {MOST_VALUES} values and {MOST_AXES} axes: \
         split the data, or check that the file is intact",
        crate::array::shape_text(shape)
    );
    Ok(shape.iter().product())
}

/// Refuses an array beyond `most_bytes`, or a large one that is compressed better than measurements can be.
pub(crate) fn check_inflation(
    values: usize,
    plain_bytes: u64,
    stored_bytes: u64,
    most_bytes: u64,
) -> Result<()> {
    require!(
        plain_bytes.max(values as u64 * WIDEST_VALUE_BYTES as u64) <= most_bytes,
        "it unpacks to more than the {} MiB that are allowed here: use the command line",
        most_bytes >> 20
    );
    let is_small = values <= VALUES_AT_ANY_RATIO
        && plain_bytes <= (VALUES_AT_ANY_RATIO * WIDEST_VALUE_BYTES) as u64;
    require!(
        is_small || plain_bytes <= stored_bytes.saturating_mul(MOST_INFLATION),
        "{stored_bytes} bytes would inflate to {plain_bytes}, beyond the limit of \
         {MOST_INFLATION} times: if the data is real, save it without compression"
    );
    Ok(())
}
