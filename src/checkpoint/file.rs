//! Opening and replacing files through the C library. `std::fs` would abort the host where it cannot
//! allocate a path.

use crate::error::CheckpointFault;
use libc::{c_char, c_int};
use qrflow_kernels::memory::try_filled;
use std::fs::{File, Metadata};
use std::io::{self, Write};
use std::os::fd::FromRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

pub const LONGEST: usize = libc::PATH_MAX as usize;
const MOST_LINKS: usize = 40;
/// Names tried for a temporary file.
const MOST_NAMES: u32 = 10_000;

/// A path with a NUL after it. It is on the heap, as a few of them would fill a small stack.
struct Name {
    bytes: Vec<u8>,
    len: usize,
}

impl Write for Name {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        if text.contains(&0) || self.len + text.len() >= LONGEST {
            return Err(io::Error::from_raw_os_error(if text.contains(&0) {
                libc::EINVAL
            } else {
                libc::ENAMETOOLONG
            }));
        }
        self.bytes[self.len..][..text.len()].copy_from_slice(text);
        self.len += text.len();
        self.bytes[self.len] = 0;
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn checked(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

impl Name {
    fn of(text: &[u8]) -> io::Result<Self> {
        let mut name = Self { bytes: try_filled(0, LONGEST).map_err(|_| io::ErrorKind::OutOfMemory)?, len: 0 };
        name.write_all(text).map(|()| name)
    }

    fn pointer(&self) -> *const c_char {
        self.bytes.as_ptr().cast()
    }

    /// The path `relative`, from this one's folder.
    fn sibling(&self, relative: &[u8]) -> io::Result<Self> {
        let folder = self.bytes[..self.len].iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
        let mut name = Self::of(&self.bytes[..if relative.starts_with(b"/") { 0 } else { folder }])?;
        name.write_all(relative).map(|()| name)
    }

    /// What a chain of links ends in, whether or not that exists.
    fn behind_links(mut self) -> io::Result<Self> {
        for _ in 0..MOST_LINKS {
            let mut target = [0u8; LONGEST];
            // SAFETY: the name ends in NUL, and `target` has the room stated.
            let length = unsafe { libc::readlink(self.pointer(), target.as_mut_ptr().cast(), LONGEST) };
            let Ok(length) = usize::try_from(length) else { return Ok(self) };
            self = self.sibling(&target[..length])?;
        }
        Err(io::Error::from_raw_os_error(libc::ELOOP))
    }

    fn open(&self, flags: c_int) -> io::Result<File> {
        // SAFETY: the name ends in NUL, and the new descriptor has no other owner.
        unsafe { checked(libc::open(self.pointer(), flags | libc::O_CLOEXEC, 0o666)).map(|fd| File::from_raw_fd(fd)) }
    }

    /// `None` if there is no such file yet. A name that no file can have is an error.
    fn status(&self) -> io::Result<Option<libc::stat>> {
        let mut status = std::mem::MaybeUninit::uninit();
        // SAFETY: the name ends in NUL, and success fills `status`.
        match unsafe { checked(libc::stat(self.pointer(), status.as_mut_ptr())).map(|_| status.assume_init()) } {
            Err(error) if error.kind() == io::ErrorKind::NotFound && self.len > 0 => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// A new file in this one's folder.
    fn temporary(&self) -> io::Result<(Self, File)> {
        for number in 0..MOST_NAMES {
            let mut name = self.sibling(b".qrflow-")?;
            write!(name, "{}-{number}", std::process::id())?;
            match name.open(libc::O_WRONLY | libc::O_CREAT | libc::O_EXCL) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                outcome => return outcome.map(|file| (name, file)),
            }
        }
        Err(io::Error::from_raw_os_error(libc::EEXIST))
    }
}

/// Opens a regular file to read, with its length. A pipe is refused without waiting for it.
pub fn open(path: &Path) -> Result<(File, u64), CheckpointFault> {
    let file = Name::of(path.as_os_str().as_bytes())?.open(libc::O_RDONLY | libc::O_NONBLOCK)?;
    let length = Some(file.metadata()?).filter(Metadata::is_file).ok_or(CheckpointFault::Foreign)?.size();
    Ok((file, length))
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
        let name = Name::of(path.as_os_str().as_bytes())?.behind_links()?;
        let old = name.status()?;
        if old.is_some_and(|old| old.st_mode & libc::S_IFMT != libc::S_IFREG) {
            return Err(CheckpointFault::NotAFile);
        }
        let (temporary, mut file) = name.temporary()?;
        let draft = Self { name, temporary, is_committed: false };
        if let Some(old) = old {
            // Only root may give a file away, but a member of its group may keep that.
            let _ =
                fchown(&file, Some(old.st_uid), Some(old.st_gid)).or_else(|_| fchown(&file, None, Some(old.st_gid)));
            // SAFETY: the descriptor is open.
            checked(unsafe { libc::fchmod(std::os::fd::AsRawFd::as_raw_fd(&file), old.st_mode & 0o7777) })?;
        }
        fill(&mut file)?;
        file.sync_all()?;
        Ok(draft)
    }

    /// Renames it into place.
    pub fn commit(mut self) -> Result<(), CheckpointFault> {
        // SAFETY: both names end in NUL.
        checked(unsafe { libc::rename(self.temporary.pointer(), self.name.pointer()) })?;
        self.is_committed = true;
        // The checkpoint is whole either way, and some file systems cannot flush a folder.
        let _ = self.name.sibling(b".").and_then(|folder| folder.open(libc::O_RDONLY)?.sync_all());
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_committed {
            // SAFETY: the name ends in NUL.
            unsafe { libc::unlink(self.temporary.pointer()) };
        }
    }
}
