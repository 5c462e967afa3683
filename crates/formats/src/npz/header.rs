//! The header of an npy file: a Python dictionary with the type, the memory order and the shape.

use std::io::Read;

use crate::Result;
use crate::array::shape_text;
use crate::error::{damaged, quoted, refuse, require};

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses headers beyond 10,000 bytes.
const MOST_HEADER_BYTES: usize = 1 << 16;
const ALIGNMENT_BYTES: usize = 64;

pub(super) struct Header {
    /// NumPy's letter for the type, such as `c` for complex.
    pub kind: char,
    pub item_bytes: usize,
    pub big_endian: bool,
    pub fortran_order: bool,
    pub shape: Vec<usize>,
}

impl Header {
    pub fn read(input: &mut dyn Read) -> Result<Self> {
        let mut start = [0; 8];
        input.read_exact(&mut start).map_err(damaged)?;
        if !start.starts_with(MAGIC) {
            return Err(damaged("no npy header"));
        }
        let length_bytes = match start[6] {
            1 => 2,
            2 | 3 => 4,
            major => refuse!("npy version {major} is unknown: save it with an older NumPy"),
        };
        let mut length = [0; 4];
        input
            .read_exact(&mut length[..length_bytes])
            .map_err(damaged)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > MOST_HEADER_BYTES {
            return Err(damaged(format_args!("an npy header of {length} bytes")));
        }
        let mut text = vec![0; length];
        input.read_exact(&mut text).map_err(damaged)?;
        Self::parse(
            &String::from_utf8_lossy(&text)
                .replace('"', "'")
                .replace(' ', ""),
        )
    }

    fn parse(text: &str) -> Result<Self> {
        let unreadable = || damaged(format_args!("the npy header {}", quoted(text)));
        let between = |start: &str, end: char| Some(text.split_once(start)?.1.split_once(end)?.0);
        require!(
            !text.contains("'descr':["),
            "it is a structured array: save a plain array of numbers"
        );
        let descriptor = between("'descr':'", '\'').ok_or_else(unreadable)?;
        let mut letters = descriptor.trim_start_matches(['<', '>', '|', '=']).chars();
        let kind = letters.next().ok_or_else(unreadable)?;
        require!(
            kind != 'O',
            "it holds pickled Python objects, as a list of uneven rows or None gives: \
             save a plain array, or leave the key out"
        );
        let item_bytes = match (kind, letters.as_str().parse::<u32>()) {
            ('U', Ok(characters @ 1..)) => (characters as usize).saturating_mul(4),
            (_, Ok(bytes @ 1..)) => bytes as usize,
            _ => refuse!(
                "its type {} is not supported: save numbers",
                quoted(descriptor)
            ),
        };
        let shape = between("'shape':(", ')').ok_or_else(unreadable)?;
        let shape = shape
            .split_terminator(',')
            // Python 2 wrote long integers with a suffix.
            .map(|length| {
                length
                    .trim_end_matches('L')
                    .parse()
                    .map_err(|_| unreadable())
            })
            .collect::<Result<_>>()?;
        let fortran_order = text.contains("'fortran_order':True");
        if !fortran_order && !text.contains("'fortran_order':False") {
            return Err(unreadable());
        }
        Ok(Self {
            kind,
            item_bytes,
            big_endian: descriptor.starts_with('>'),
            fortran_order,
            shape,
        })
    }
}

pub(super) fn encode(descriptor: &str, shape: &[usize]) -> Vec<u8> {
    let fields = format!(
        "{{'descr': '{descriptor}', 'fortran_order': False, 'shape': {}, }}",
        shape_text(shape)
    );
    let prefix_bytes = MAGIC.len() + 4;
    let length = (prefix_bytes + fields.len() + 1).next_multiple_of(ALIGNMENT_BYTES) - prefix_bytes;
    let padded = format!("{fields:<width$}\n", width = length - 1);
    [
        MAGIC,
        &[1, 0],
        &(length as u16).to_le_bytes(),
        padded.as_bytes(),
    ]
    .concat()
}
