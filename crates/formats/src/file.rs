//! Opening and replacing files.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use crate::error::{Locate, refuse, require};
use crate::{Error, Result};

pub(crate) fn open(path: &Path) -> Result<File> {
    require!(!path.is_dir(), "this is a folder: name a file in it");
    match File::open(path) {
        Ok(file) => Ok(file),
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            refuse!("there is no such file: check the name and the folder")
        }
        Err(cause) => refuse!("cannot open the file: {cause}"),
    }
}

/// Replaces `path` with `bytes`. A crash leaves either the old file or the whole new one.
pub fn write_atomically(path: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
    replace(path.as_ref(), |out| out.write_all(bytes))
}

/// Replaces `path` with what `write` produces, through a temporary file beside it.
pub(crate) fn replace(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out)?;
        out.flush()
    };
    // Renaming over a link or a device such as /dev/null would destroy it.
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = folder_of(&target);
    let outcome = if target.is_dir() {
        Err(io::Error::other("it is a folder, so name a file in it"))
    } else if !folder.is_dir() {
        Err(io::Error::other(
            "its folder does not exist, so create that first",
        ))
    } else if target.exists() && !target.is_file() {
        File::create(&target).and_then(|device| fill(&device))
    } else {
        // `File::create_new` gives the permissions of an ordinary new file, not a private one's.
        tempfile::Builder::new()
            .prefix(".dmalab-")
            .make_in(folder, |name| File::create_new(name))
            .and_then(|draft| {
                if let Ok(old) = target.metadata() {
                    // Some file systems have no permissions to keep.
                    let _ = draft.as_file().set_permissions(old.permissions());
                }
                fill(draft.as_file())?;
                draft.as_file().sync_all()?;
                draft.persist(&target)?;
                Ok(())
            })
    };
    outcome
        .map_err(|cause| Error::new(format_args!("cannot write the file: {cause}")))
        .in_file(path)
}

/// Makes a folder with what `fill` puts into a draft of it, so that it never holds half an export.
pub(crate) fn create_folder(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let is_empty_folder = path
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_none());
    require!(
        is_empty_folder || !path.exists(),
        "{} exists and is not an empty folder: choose a new name",
        path.display()
    );
    if is_empty_folder {
        return fill(path);
    }
    let place = format!("{}: cannot make the folder", path.display());
    std::fs::create_dir_all(folder_of(path)).at(&place)?;
    let holder = tempfile::Builder::new()
        .prefix(".dmalab-")
        .tempdir_in(folder_of(path))
        .at(&place)?;
    let draft = holder.path().join("draft");
    std::fs::create_dir(&draft).at(&place)?;
    fill(&draft)?;
    std::fs::rename(&draft, path).at(&place)
}

fn folder_of(path: &Path) -> &Path {
    let parent = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}
