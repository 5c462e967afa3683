//! Heat maps, as small bitmaps inside the markup.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// From dark blue through teal to yellow, rising in brightness so that it also reads in grey.
const SHADES: [[f64; 3]; 6] = [
    [17.0, 19.0, 54.0],
    [44.0, 62.0, 135.0],
    [31.0, 121.0, 156.0],
    [48.0, 175.0, 138.0],
    [160.0, 214.0, 88.0],
    [255.0, 242.0, 140.0],
];
const COLOURS: usize = 256;

/// A `data:` address of a BMP picture. `level(row, column)` runs from 0 to 1, with row 0 on top.
pub fn picture(rows: usize, columns: usize, level: impl Fn(usize, usize) -> f64) -> String {
    const FILE_HEADER_BYTES: usize = 14;
    const INFO_HEADER_BYTES: usize = 40;
    /// One plane in the low half, and 8 bits for each pixel in the high half.
    const PLANES_AND_DEPTH: usize = 1 | 8 << 16;
    let row_bytes = columns.next_multiple_of(4);
    let start = FILE_HEADER_BYTES + INFO_HEADER_BYTES + 4 * COLOURS;
    let header = [
        start + rows * row_bytes,
        0,
        start,
        INFO_HEADER_BYTES,
        columns,
        rows,
        PLANES_AND_DEPTH,
    ];
    let mut bytes = b"BM".to_vec();
    bytes.extend(
        header
            .into_iter()
            .flat_map(|word| (word as u32).to_le_bytes()),
    );
    bytes.resize(FILE_HEADER_BYTES + INFO_HEADER_BYTES, 0);
    for index in 0..COLOURS {
        let place = index as f64 / COLOURS as f64 * (SHADES.len() - 1) as f64;
        let (below, above) = (SHADES[place as usize], SHADES[place as usize + 1]);
        let mixed = |channel: usize| {
            (below[channel] + (above[channel] - below[channel]) * place.fract()) as u8
        };
        bytes.extend([mixed(2), mixed(1), mixed(0), 0]);
    }
    for row in (0..rows).rev() {
        // The cast takes NaN and whatever is out of range to the ends of the palette.
        bytes.extend((0..columns).map(|column| (level(row, column) * COLOURS as f64) as u8));
        bytes.resize(bytes.len() + row_bytes - columns, 0);
    }
    format!("data:image/bmp;base64,{}", STANDARD.encode(bytes))
}
