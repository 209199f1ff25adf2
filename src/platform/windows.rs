//! Windows, through the standard library, which turns names into UTF-16. See unix.rs for what each function promises.

use super::MOST_LINKS;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::{fmt, io};

/// That of an extended path, in bytes.
pub const LONGEST_NAME: usize = 1 << 16;

/// A path must be UTF-8.
pub fn path_from(bytes: &[u8]) -> Option<&Path> {
    std::str::from_utf8(bytes).ok().map(Path::new)
}

pub struct Name(PathBuf);

impl Name {
    pub fn new(path: &Path) -> io::Result<Self> {
        std::path::absolute(path).map(Self)
    }

    pub fn behind_links(mut self) -> io::Result<Self> {
        for _ in 0..MOST_LINKS {
            let Ok(target) = fs::read_link(&self.0) else { return Ok(self) };
            self.0.set_file_name(target);
        }
        Err(io::Error::other("too many levels of links"))
    }

    pub fn open_to_read(&self) -> io::Result<File> {
        File::open(&self.0)
    }

    pub fn is_replaceable(&self) -> io::Result<bool> {
        match fs::metadata(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
            outcome => outcome.map(|old| old.is_file()),
        }
    }

    pub fn create_beside(&self, name: fmt::Arguments) -> io::Result<(Self, File)> {
        let sibling = self.0.with_file_name(name.to_string());
        File::create_new(&sibling).map(|file| (Self(sibling), file))
    }

    /// A new file takes its access rights from its folder.
    pub fn pass_access_to(&self, _: &File) -> io::Result<()> {
        Ok(())
    }

    /// Within a folder this is one rename that replaces its target, and never a copy.
    pub fn replace(&self, old: &Self) -> io::Result<()> {
        fs::rename(&self.0, &old.0)
    }

    pub fn remove(&self) {
        let _ = fs::remove_file(&self.0);
    }
}

pub fn flush_and_close(file: File) -> io::Result<()> {
    const INVALID_FUNCTION: i32 = 1;
    const NOT_SUPPORTED: i32 = 50;
    match file.sync_all() {
        Err(error) if matches!(error.raw_os_error(), Some(INVALID_FUNCTION | NOT_SUPPORTED)) => Ok(()),
        outcome => outcome,
    }
}

pub fn write_error(error: &io::Error, out: &mut fmt::Formatter) -> fmt::Result {
    write!(out, "{error}")
}

/// Windows commits a large allocation at once.
pub fn can_map(bytes: usize) -> bool {
    qrflow_kernels::memory::try_with_capacity::<u8>(bytes).map(std::hint::black_box).is_ok()
}
