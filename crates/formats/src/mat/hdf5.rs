//! MAT files of version 7.3, which are HDF5 behind MATLAB's header.
//!
//! A struct is a group, and any other value a data set whose attributes give its class. Its axes
//! are listed last first, so the values lie as in the older files.

use dmalab_numerics::model::Complex;
use hdf5_pure::{Dataset, Datatype, DatatypeByteOrder, File, FloatingPointLayout, Group, Object};

use super::element::{Element, kind};
use super::matrix::{CELLS, OBJECT, SPARSE, STRUCTS, in_rows, reordered};
use super::{MOST_VARIABLES, with_axes};
use crate::array::Values;
use crate::container::Container;
use crate::error::{damaged, quoted, refuse, require};
use crate::{Array, Error, Result, limits};

const NUMERIC_CLASSES: &str =
    "double single logical int8 uint8 int16 uint16 int32 uint32 int64 uint64";

pub(crate) struct Hdf5 {
    file: File,
    variables: Vec<String>,
}

impl Hdf5 {
    pub fn of_file(file: std::fs::File) -> Result<Self> {
        let source = hdf5_pure::ReadSeekSource::new(file).map_err(damaged)?;
        Self::new(File::from_source(source).map_err(damaged)?)
    }

    pub fn of_bytes(bytes: &[u8]) -> Result<Self> {
        Self::new(File::from_bytes(bytes.to_vec()).map_err(damaged)?)
    }

    fn new(file: File) -> Result<Self> {
        let variables = members(&file.root())?;
        require!(
            variables.len() <= MOST_VARIABLES,
            "the file has more than {MOST_VARIABLES} variables: save only the measurements"
        );
        Ok(Self { file, variables })
    }

    fn find(&self, key: &str) -> Result<Object> {
        let mut value = Object::Group(self.file.root());
        for (depth, name) in key.split('.').enumerate() {
            let Object::Group(group) = &value else {
                refuse!("it is not a struct, so it has no fields");
            };
            let names = match depth {
                0 => self.variables.clone(),
                _ => field_names(group)?,
            };
            require!(
                names.iter().any(|own| own == name),
                "the struct has no field {}: choose from {names:?}",
                quoted(name)
            );
            value = match group
                .datasets()
                .map_err(damaged)?
                .iter()
                .any(|own| own == name)
            {
                true => Object::Dataset(Box::new(group.dataset(name).map_err(damaged)?)),
                false => Object::Group(group.group(name).map_err(damaged)?),
            };
        }
        Ok(value)
    }

    fn read(&self, set: &Dataset, most_bytes: u64, is_cell: bool) -> Result<Array> {
        let attributes = set.attrs().map_err(damaged)?;
        let class = attributes.get("MATLAB_class").and_then(|it| it.as_str());
        let Some(class) = class else {
            return Err(match set.datatype().map_err(damaged)? {
                Datatype::Reference { .. } => Error::new(STRUCTS),
                _ => damaged("a variable has no class"),
            });
        };
        require!(!is_cell || class == "char", "{CELLS}");
        let is_numeric = NUMERIC_CLASSES.split(' ').any(|own| own == class);
        require!(is_numeric || ["char", "cell"].contains(&class), "{OBJECT}");
        // Such a variable holds its own shape in place of values.
        let flag = attributes.get("MATLAB_empty");
        if flag.is_some_and(|flag| flag.as_u64() != Some(0)) {
            return Ok(match is_numeric {
                true => Array::real(&[0, 0], Vec::new()),
                false => Array::text(&[0], Vec::new()),
            });
        }
        let shape = self.checked_shape(set, most_bytes)?;
        let values = match class {
            "cell" => self.texts(set, most_bytes)?,
            _ => numbers(set)?,
        };
        let array = reordered(shape.clone(), values)?;
        if class != "char" {
            return Ok(array);
        }
        let character = |code| char::from_u32(code as u32).unwrap_or(char::REPLACEMENT_CHARACTER);
        let characters: Vec<char> = (array.transposed().into_real()?.into_iter())
            .map(character)
            .collect();
        let rows = in_rows(&characters, shape.first().copied().unwrap_or(1))?;
        Ok(Array::text(&[rows.len()], rows))
    }

    /// MATLAB's shape, unless the values or one chunk of them would take too much memory.
    fn checked_shape(&self, set: &Dataset, most_bytes: u64) -> Result<Vec<usize>> {
        let value_bytes = set.element_size().map_err(damaged)?;
        let checked = |lengths: Vec<u64>| -> Result<Vec<usize>> {
            let shape: Vec<usize> = lengths.iter().rev().map(|&it| it as usize).collect();
            let count = limits::value_count(&shape)?;
            let plain_bytes = value_bytes.saturating_mul(count as u64);
            limits::check_inflation(count, plain_bytes, self.file.file_size(), most_bytes)?;
            Ok(shape)
        };
        let chunk_shape = set.chunk_shape().map_err(unreadable)?;
        chunk_shape.map(checked).transpose()?;
        checked(set.shape().map_err(damaged)?)
    }

    fn texts(&self, cells: &Dataset, most_bytes: u64) -> Result<Values> {
        // Many cells can refer to one long text.
        let (mut texts, mut bytes) = (Vec::new(), 0);
        for cell in cells.dereference().map_err(damaged)? {
            let Object::Dataset(cell) = cell else {
                refuse!("{CELLS}");
            };
            let text = self.read(&cell, most_bytes, true)?.into_text()?.concat();
            bytes += text.len() as u64;
            limits::check_inflation(0, bytes, self.file.file_size(), most_bytes)?;
            texts.push(text);
        }
        Ok(Values::Text(texts))
    }
}

fn unreadable(cause: hdf5_pure::Error) -> Error {
    match cause {
        hdf5_pure::Error::Format(hdf5_pure::FormatError::InvalidLayoutVersion(1 | 2)) => {
            Error::new("it is stored as an early MATLAB did: load it, and save it with '-v7'")
        }
        _ => damaged(cause),
    }
}

/// Without MATLAB's own groups, such as `#refs#`.
fn members(group: &Group) -> Result<Vec<String>> {
    let mut names = group.datasets().map_err(damaged)?;
    names.extend(group.groups().map_err(damaged)?);
    names.retain(|name| !name.starts_with('#'));
    names.sort();
    Ok(names)
}

fn field_names(group: &Group) -> Result<Vec<String>> {
    let attributes = group.attrs().map_err(damaged)?;
    require!(!attributes.contains_key("MATLAB_sparse"), "{SPARSE}");
    let class = attributes.get("MATLAB_class").and_then(|it| it.as_str());
    require!(class == Some("struct"), "{OBJECT}");
    members(group)
}

fn numbers(set: &Dataset) -> Result<Values> {
    let datatype = set.datatype().map_err(damaged)?;
    let Datatype::Compound { size, members, .. } = &datatype else {
        let (kind, _, big_endian) = number_type(&datatype)?;
        return Element::new(kind, &set.read_raw().map_err(unreadable)?, big_endian).values();
    };
    let pairs = set.read_raw().map_err(unreadable)?;
    let part = |name: &str| -> Result<Vec<f64>> {
        let broken = || damaged("a complex number lacks a part");
        let member = members.iter().find(|member| member.name == name);
        let member = member.ok_or_else(broken)?;
        let (kind, width, big_endian) = number_type(&member.datatype)?;
        let mut bytes = Vec::with_capacity(pairs.len() / 2);
        for pair in pairs.chunks((*size as usize).max(1)) {
            let rest = pair.get(member.byte_offset as usize..);
            bytes.extend_from_slice(rest.and_then(|it| it.get(..width)).ok_or_else(broken)?);
        }
        Element::new(kind, &bytes, big_endian).reals()
    };
    let parts = part("real")?.into_iter().zip(part("imag")?);
    Ok(Values::Complex(
        parts.map(|(re, im)| Complex::new(re, im)).collect(),
    ))
}

/// The type's code in the older files, its bytes, and whether it is big-endian.
fn number_type(datatype: &Datatype) -> Result<(u32, usize, bool)> {
    let unknown = || damaged("numbers of a type that MATLAB does not have");
    let (kind, size, order) = match datatype {
        Datatype::FloatingPoint(float) => {
            let kind = match (float.size().get(), float.layout()) {
                (4, FloatingPointLayout::IEEE754_BINARY32) => kind::SINGLE,
                (8, FloatingPointLayout::IEEE754_BINARY64) => kind::DOUBLE,
                _ => return Err(unknown()),
            };
            (kind, float.size(), float.byte_order())
        }
        Datatype::FixedPoint(integer) => {
            let kinds = match integer.size().get() {
                1 => [kind::UINT8, kind::INT8],
                2 => [kind::UINT16, kind::INT16],
                4 => [kind::UINT32, kind::INT32],
                8 => [kind::UINT64, kind::INT64],
                _ => return Err(unknown()),
            };
            let kind = kinds[usize::from(integer.layout().signed())];
            (kind, integer.size(), integer.byte_order())
        }
        _ => return Err(unknown()),
    };
    Ok((
        kind,
        size.get() as usize,
        order == DatatypeByteOrder::BigEndian,
    ))
}

impl Container for Hdf5 {
    fn keys(&self) -> Vec<String> {
        self.variables.clone()
    }

    /// `key` may reach into structs, as `scan.field`.
    fn array(&mut self, key: &str, axes: usize, most_bytes: u64) -> Result<Array> {
        match self.find(key)? {
            Object::Dataset(set) => Ok(with_axes(self.read(&set, most_bytes, false)?, axes)),
            Object::Group(group) => refuse!(
                "it is a struct: name one of its fields {:?} after a dot",
                field_names(&group)?
            ),
            _ => refuse!("{OBJECT}"),
        }
    }

    fn fields(&mut self, key: &str) -> Result<Vec<String>> {
        match self.find(key)? {
            Object::Group(group) => field_names(&group),
            _ => Ok(Vec::new()),
        }
    }
}
