//! The files in a folder, and which of them a table means.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::error::{Locate, quoted, refuse};
use crate::{Result, touchstone};

/// Deep enough for `day/position/file`; it also ends loops of links.
const MOST_DEPTH: usize = 4;

/// The visible files below `folder`, relative to it, with `file2` before `file10`.
pub(super) fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut folders = vec![PathBuf::new()];
    while let Some(inner) = folders.pop() {
        let place = folder.join(&inner);
        for entry in place.read_dir().in_file(&place)? {
            let name = entry.in_file(&place)?.file_name();
            let path = inner.join(&name);
            if name.to_string_lossy().starts_with(['.', '~']) || name == "__MACOSX" {
                continue;
            } else if !folder.join(&path).is_dir() {
                files.push(path);
            } else if path.iter().count() < MOST_DEPTH {
                folders.push(path);
            }
        }
    }
    files.sort_by_cached_key(|path| (natural_key(&spelling(path)), path.clone()));
    Ok(files)
}

/// Runs of digits compare by value: first by their length without leading zeros.
fn natural_key(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| match run[0] {
        b'0'..=b'9' => {
            let digits: Vec<u8> = run
                .iter()
                .copied()
                .skip_while(|&digit| digit == b'0')
                .collect();
            (digits.len(), digits)
        }
        _ => (usize::MAX, run.to_vec()),
    })
    .collect()
}

/// A path in lower case with forward slashes, as Windows would compare it.
fn spelling(path: &Path) -> String {
    path.to_string_lossy().to_lowercase().replace('\\', "/")
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let extension = path.extension().unwrap_or_default();
    extensions
        .iter()
        .any(|known| extension.eq_ignore_ascii_case(known))
}

pub(super) fn is_touchstone(path: &Path) -> bool {
    touchstone::ports_in_name(path).is_some() || has_extension(path, &["ts", "snp"])
}

pub(super) fn is_table(path: &Path) -> bool {
    has_extension(path, &["csv", "tsv", "txt", "dat"])
}

/// Finds files by the names that people write: in any case, without the extension, or with the
/// folders of another computer in front.
pub(super) struct Finder<'a> {
    by_spelling: HashMap<String, Vec<&'a Path>>,
}

impl<'a> Finder<'a> {
    pub fn new(files: &'a [PathBuf]) -> Self {
        let mut by_spelling: HashMap<String, Vec<&Path>> = HashMap::new();
        for file in files {
            for name in [file, &file.with_extension("")] {
                by_spelling.entry(spelling(name)).or_default().push(file);
            }
        }
        Self { by_spelling }
    }

    pub fn find(&self, name: &str) -> Result<&'a Path> {
        let wanted = spelling(Path::new(name));
        let tails = wanted
            .match_indices('/')
            .map(|(slash, _)| &wanted[slash + 1..]);
        let mut tails = std::iter::once(wanted.as_str()).chain(tails);
        match tails
            .find_map(|tail| self.by_spelling.get(tail))
            .map(Vec::as_slice)
        {
            Some([file]) => Ok(file),
            Some(files) => match files.iter().find(|file| **file == Path::new(name)) {
                Some(file) => Ok(file),
                None => refuse!("{} fits {files:?}: write the name in full", quoted(name)),
            },
            None => refuse!(
                "the folder has no file {}: correct the name, or delete the row",
                quoted(name)
            ),
        }
    }
}
