//! Linux, macOS and their relatives. This goes through the C library, because `std::fs` would abort the host where it
//! cannot allocate a path.

use super::MOST_LINKS;
use libc::{c_char, c_int, c_uint};
use qrflow_kernels::memory::try_filled;
use std::ffi::{CStr, OsStr};
use std::fmt;
use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::Path;

pub const LONGEST_NAME: usize = libc::PATH_MAX as usize;

/// Any bytes are a path.
pub fn path_from(bytes: &[u8]) -> Option<&Path> {
    Some(Path::new(OsStr::from_bytes(bytes)))
}

/// A path with a NUL after it. It is on the heap, as a few of them would fill a small stack.
pub struct Name {
    bytes: Vec<u8>,
    len: usize,
}

impl Write for Name {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        if text.contains(&0) || self.len + text.len() >= LONGEST_NAME {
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

/// The errors of a file system that lacks an operation.
const UNSUPPORTED: [c_int; 5] = [libc::EINVAL, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOSYS, libc::ENOTTY];

fn is_among(error: &io::Error, codes: &[c_int]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// Counts these errors as success.
fn forgive(outcome: io::Result<()>, codes: &[c_int]) -> io::Result<()> {
    outcome.or_else(|error| if is_among(&error, codes) { Ok(()) } else { Err(error) })
}

/// Flushes a file as far as its file system can.
pub fn flush_and_close(file: File) -> io::Result<()> {
    let mut outcome = file.sync_all();
    // On macOS that was F_FULLFSYNC, which network drives lack.
    if cfg!(target_vendor = "apple") && outcome.as_ref().is_err_and(|error| is_among(error, &UNSUPPORTED)) {
        outcome = loop {
            // SAFETY: the descriptor is open.
            match checked(unsafe { libc::fsync(file.as_raw_fd()) }) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => break outcome.map(drop),
            }
        };
    }
    forgive(outcome, &UNSUPPORTED)?;
    // A drive that cannot flush reports a failed write here, and dropping the file would hide that.
    // SAFETY: the descriptor is open, and has no other owner.
    forgive(checked(unsafe { libc::close(file.into_raw_fd()) }).map(drop), &[libc::EINTR])
}

impl Name {
    pub fn new(path: &Path) -> io::Result<Self> {
        Self::of(path.as_os_str().as_bytes())
    }

    fn of(text: &[u8]) -> io::Result<Self> {
        let mut name = Self { bytes: try_filled(0, LONGEST_NAME).map_err(|_| io::ErrorKind::OutOfMemory)?, len: 0 };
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
    pub fn behind_links(mut self) -> io::Result<Self> {
        for _ in 0..MOST_LINKS {
            let mut target = [0u8; LONGEST_NAME];
            // SAFETY: the name ends in NUL, and `target` has the room stated.
            let length = unsafe { libc::readlink(self.pointer(), target.as_mut_ptr().cast(), LONGEST_NAME) };
            let Ok(length) = usize::try_from(length) else { return Ok(self) };
            self = self.sibling(&target[..length])?;
        }
        Err(io::Error::from_raw_os_error(libc::ELOOP))
    }

    fn open(&self, flags: c_int, mode: c_uint) -> io::Result<File> {
        // SAFETY: the name ends in NUL, and the new descriptor has no other owner.
        unsafe { checked(libc::open(self.pointer(), flags | libc::O_CLOEXEC, mode)).map(|fd| File::from_raw_fd(fd)) }
    }

    /// It does not wait for the other end of a pipe.
    pub fn open_to_read(&self) -> io::Result<File> {
        self.open(libc::O_RDONLY | libc::O_NONBLOCK, 0)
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

    /// Whether it names a regular file, or nothing yet.
    pub fn is_replaceable(&self) -> io::Result<bool> {
        Ok(self.status()?.is_none_or(|old| old.st_mode & libc::S_IFMT == libc::S_IFREG))
    }

    /// Makes a new file with this `name` in the same folder. Its mode is no wider than this file's, since some drives
    /// refuse to change a mode later.
    pub fn create_beside(&self, name: fmt::Arguments) -> io::Result<(Self, File)> {
        let mut sibling = self.sibling(b"")?;
        sibling.write_fmt(name)?;
        let mode = self.status()?.map_or(0o666, |old| old.st_mode & 0o777);
        #[allow(clippy::useless_conversion, reason = "a mode has 16 bits on macOS")]
        sibling.open(libc::O_WRONLY | libc::O_CREAT | libc::O_EXCL, mode.into()).map(|file| (sibling, file))
    }

    /// Gives the owner and the permissions of this file, if it exists, to its `successor`, as far as the drive allows.
    pub fn pass_access_to(&self, successor: &File) -> io::Result<()> {
        let Some(libc::stat { st_uid, st_gid, st_mode, .. }) = self.status()? else { return Ok(()) };
        // Only root may give a file away, but a member of its group may keep that.
        let _ = fchown(successor, Some(st_uid), Some(st_gid)).or_else(|_| fchown(successor, None, Some(st_gid)));
        #[allow(clippy::useless_conversion, reason = "a mode has 16 bits on macOS")]
        let outcome = successor.set_permissions(Permissions::from_mode(u32::from(st_mode & 0o7777)));
        forgive(forgive(outcome, &UNSUPPORTED), &[libc::EPERM, libc::EACCES])
    }

    /// Renames this file over `old`, atomically.
    pub fn replace(&self, old: &Self) -> io::Result<()> {
        // SAFETY: both names end in NUL.
        checked(unsafe { libc::rename(self.pointer(), old.pointer()) })?;
        // The file is whole either way, and some file systems cannot flush a folder.
        let _ = old.sibling(b".").and_then(|folder| flush_and_close(folder.open(libc::O_RDONLY, 0)?));
        Ok(())
    }

    pub fn remove(&self) {
        // SAFETY: the name ends in NUL.
        unsafe { libc::unlink(self.pointer()) };
    }
}

/// Writes the system's words for an error, without the allocation that `io::Error` makes for them.
pub fn write_error(error: &io::Error, out: &mut fmt::Formatter) -> fmt::Result {
    let Some(code) = error.raw_os_error() else { return write!(out, "{error}") };
    let mut text = [0u8; 256];
    // SAFETY: the buffer has the room stated.
    unsafe { libc::strerror_r(code, text.as_mut_ptr().cast(), text.len()) };
    let text = CStr::from_bytes_until_nul(&text).ok().and_then(|text| text.to_str().ok());
    write!(out, "{} (os error {code})", text.unwrap_or_default())
}

/// Whether this many `bytes` of address space are free.
pub fn can_map(bytes: usize) -> bool {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a fresh mapping, which is never touched and is given back whole.
    unsafe {
        let block = libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0);
        block != libc::MAP_FAILED && libc::munmap(block, bytes) == 0
    }
}
