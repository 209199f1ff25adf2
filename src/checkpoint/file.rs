//! Opens a checkpoint's file, and replaces one so that a crash leaves either the old or the new.

use crate::error::CheckpointFault;
use crate::platform::{Name, flush_and_close};
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::path::Path;

/// Names tried for a temporary file. Each thread that is saving holds one, and each killed save leaves one.
const MOST_NAMES: u32 = 10_000;

/// Opens a regular file to read, with its length.
pub fn open(path: &Path) -> Result<(File, u64), CheckpointFault> {
    let file = Name::new(path)?.open_to_read()?;
    let length = Some(file.metadata()?).filter(Metadata::is_file).ok_or(CheckpointFault::Foreign)?.len();
    Ok((file, length))
}

fn temporary_beside(name: &Name) -> io::Result<(Name, File)> {
    (0..MOST_NAMES)
        .map(|number| name.create_beside(format_args!(".qrflow-{}-{number}", std::process::id())))
        .find(|outcome| !matches!(outcome, Err(error) if error.kind() == ErrorKind::AlreadyExists))
        .unwrap_or(Err(ErrorKind::AlreadyExists.into()))
}

/// A whole file on disk that waits to replace another. It is removed if it is dropped.
pub struct Draft {
    name: Name,
    temporary: Name,
    is_committed: bool,
}

impl Draft {
    /// Writes a file beside `path`, and flushes it to disk. Through a link, it is the file linked
    /// to that will be replaced.
    pub fn write(
        path: &Path,
        fill: impl FnOnce(&mut File) -> Result<(), CheckpointFault>,
    ) -> Result<Self, CheckpointFault> {
        let name = Name::new(path)?.behind_links()?;
        if !name.is_replaceable()? {
            return Err(CheckpointFault::NotAFile);
        }
        let (temporary, mut file) = temporary_beside(&name)?;
        let draft = Self { name, temporary, is_committed: false };
        draft.name.pass_access_to(&file)?;
        fill(&mut file)?;
        flush_and_close(file)?;
        Ok(draft)
    }

    /// Renames it into place.
    pub fn commit(mut self) -> Result<(), CheckpointFault> {
        self.temporary.replace(&self.name)?;
        self.is_committed = true;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_committed {
            self.temporary.remove();
        }
    }
}
