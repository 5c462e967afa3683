//! Writes MAT files of level 5, without compression.

use std::io::{self, Write};

use super::HEADER_BYTES;
use super::element::{TAG_BYTES, kind};
use super::matrix::{COMPLEX_FLAG, LOGICAL_FLAG, class};
use crate::array::Values;
use crate::error::require;
use crate::{Array, Arrays, Result};

/// Refuses what MATLAB could not load: a variable of 2 GiB or more.
pub(crate) fn check_size(arrays: &Arrays) -> Result<()> {
    for (key, array) in &arrays.0 {
        let value_bytes = match array.values {
            Values::Byte(_) => 1,
            Values::Complex(_) => 16,
            _ => 8,
        };
        require!(
            array.values.len() * value_bytes < (1 << 31) - 1024,
            "`{key}` is beyond the 2 GiB that a MAT variable holds: write an npz file"
        );
    }
    Ok(())
}

pub(crate) fn write(arrays: &Arrays, out: &mut impl Write) -> io::Result<()> {
    // After the text come 8 bytes for an offset that is not used, the version and the byte order.
    write!(
        out,
        "{:<1$}",
        "MATLAB 5.0 MAT-file, written by dmalab",
        HEADER_BYTES - 12
    )?;
    out.write_all(b"\0\0\0\0\0\0\0\0\x00\x01IM")?;
    for (key, array) in &arrays.0 {
        let (flags, shape, contents) = encode(array);
        let mut elements = vec![
            (kind::UINT32, words([flags, 0])),
            (
                kind::INT32,
                words(shape.into_iter().map(|length| length as u32)),
            ),
            (kind::INT8, key.as_bytes().to_vec()),
        ];
        elements.extend(contents);
        let padded = |bytes: &[u8]| bytes.len().next_multiple_of(TAG_BYTES);
        let length: usize = elements
            .iter()
            .map(|(_, bytes)| TAG_BYTES + padded(bytes))
            .sum();
        out.write_all(&words([kind::MATRIX, length as u32]))?;
        for (kind, bytes) in &elements {
            out.write_all(&words([*kind, bytes.len() as u32]))?;
            out.write_all(bytes)?;
            out.write_all(&[0; TAG_BYTES][..padded(bytes) - bytes.len()])?;
        }
    }
    Ok(())
}

fn words(words: impl IntoIterator<Item = u32>) -> Vec<u8> {
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}

type TypedBytes = (u32, Vec<u8>);

fn doubles(values: impl Iterator<Item = f64>) -> TypedBytes {
    (kind::DOUBLE, values.flat_map(f64::to_le_bytes).collect())
}

/// The flags, the shape and the contents. Integers become doubles, as MATLAB's arithmetic expects.
fn encode(array: &Array) -> (u32, Vec<usize>, Vec<TypedBytes>) {
    let mut shape = array.shape.clone();
    shape.resize(shape.len().max(2), 1);
    let (flags, contents) = match array.clone().transposed().values {
        Values::Byte(list) => (class::UINT8 | LOGICAL_FLAG, vec![(kind::UINT8, list)]),
        Values::Integer(list) => (class::DOUBLE, vec![doubles(list.iter().map(|&n| n as f64))]),
        Values::Real(list) => (class::DOUBLE, vec![doubles(list.into_iter())]),
        Values::Complex(list) => (
            class::DOUBLE | COMPLEX_FLAG,
            vec![
                doubles(list.iter().map(|z| z.re)),
                doubles(list.iter().map(|z| z.im)),
            ],
        ),
        Values::Text(list) => {
            let rows: Vec<Vec<char>> = list.iter().map(|text| text.chars().collect()).collect();
            let width = rows.iter().map(Vec::len).fold(1, usize::max);
            let column = |index: usize| rows.iter().map(move |row| row.get(index).unwrap_or(&' '));
            let text: String = (0..width).flat_map(column).collect();
            shape = vec![rows.len(), width];
            (class::CHAR, vec![(kind::UTF8, text.into_bytes())])
        }
    };
    (flags, shape, contents)
}
