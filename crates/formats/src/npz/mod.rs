//! NumPy's npz: a zip archive with one npy file for each key.
//!
//! The npy layer is our own, so that it can check sizes before it allocates and read complex128
//! straight into place.

mod header;
mod values;

use std::io::{self, Seek, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::container::{Container, Stream};
use crate::entry::{Entry, Order};
use crate::error::{damaged, require};
use crate::{Array, Result, limits};
use header::Header;

pub(crate) struct Npz<'a> {
    archive: ZipArchive<Box<dyn Stream + 'a>>,
    file_bytes: u64,
}

impl<'a> Npz<'a> {
    pub fn open(mut stream: Box<dyn Stream + 'a>) -> Result<Self> {
        Ok(Self {
            file_bytes: stream.seek(io::SeekFrom::End(0)).map_err(damaged)?,
            archive: ZipArchive::new(stream).map_err(damaged)?,
        })
    }
}

impl Container for Npz<'_> {
    fn keys(&self) -> Vec<String> {
        let names = self.archive.file_names();
        names
            .filter_map(|name| Some(name.ok()?.strip_suffix(".npy")?.to_owned()))
            .collect()
    }

    fn array(&mut self, key: &str, _axes: usize, most_bytes: u64) -> Result<Array> {
        let mut entry = self
            .archive
            .by_name(&format!("{key}.npy"))
            .map_err(damaged)?;
        let stored_bytes = entry.compressed_size().min(self.file_bytes);
        let entry_bytes = match entry.compression() {
            CompressionMethod::Stored => entry.size().min(stored_bytes),
            _ => entry.size(),
        };
        let header = Header::read(&mut entry)?;
        let count = limits::value_count(&header.shape)?;
        let promised_bytes = (count as u64).saturating_mul(header.item_bytes as u64);
        require!(
            promised_bytes <= entry_bytes,
            "its header promises {promised_bytes} bytes, but the file holds {entry_bytes}: \
             the file is damaged, so save or copy it again"
        );
        limits::check_inflation(count, entry_bytes, stored_bytes, most_bytes)?;
        let values = values::read(&mut entry, &header, count)?;
        // The checksum is compared when a read meets the end.
        if io::Read::read(&mut entry, &mut [0]).map_err(damaged)? > 0 {
            return Err(damaged("more values than the shape holds"));
        }
        let mut shape = header.shape;
        if header.fortran_order {
            shape.reverse();
            Ok(Array::new(&shape, values).transposed())
        } else {
            Ok(Array::new(&shape, values))
        }
    }
}

/// Writes without compression, which measured values defeat anyway.
pub(crate) fn write(entries: &[Entry], out: impl Write + Seek) -> io::Result<()> {
    let mut archive = ZipWriter::new(out);
    for entry in entries {
        let (descriptor, item_bytes) = values::descriptor(entry.kind);
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .large_file(entry.value_count() * item_bytes >= 1 << 31);
        archive.start_file(format!("{}.npy", entry.key), options)?;
        archive.write_all(&header::encode(&descriptor, &entry.shape))?;
        entry.for_each_piece(Order::C, |piece| {
            archive.write_all(&values::encode(piece, item_bytes))
        })?;
    }
    archive.finish()?;
    Ok(())
}
