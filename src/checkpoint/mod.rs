//! Checkpoint files: the header, the checksum, and atomic replacement. docs/checkpoints.md
//! specifies the format.

mod archive;
mod body;

use crate::error::{CheckpointFault, Error, Result};
use crate::lyapunov::History;
use crate::run::{Run, Settings};
use crate::stepper::Plan;
use crate::{Form, Method, Pair};
pub use archive::{Archive, Outcome};
use archive::{Reader, Writer};
use byteorder::{ByteOrder, LittleEndian};
use qrflow_kernels::memory::{Buffer, try_with_capacity};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

const MAGIC: &[u8; 8] = b"QRFLOWCP";
const VERSION: u32 = 2;
/// The magic, then six words: version, n, p, method, pair, flags.
const HEADER_BYTES: usize = 32;
const CHECKSUM_BYTES: usize = 4;

const HAS_STATE: u32 = 1;
const HAS_TRIANGLE: u32 = 2;
const HAS_STATE_TOLERANCES: u32 = 4;
const HAS_DIFFERENCES: u32 = 8;
const PAPER_CONTROL: u32 = 16;
const KNOWN_FLAGS: u32 = 31;

fn at(path: &Path) -> impl Fn(CheckpointFault) -> Error {
    move |fault| Error::Checkpoint { path: path.into(), fault }
}

pub fn save(run: &mut Run, settings: &mut Settings, path: &Path) -> Result<()> {
    replace(path, |file| write(run, settings, file)).map_err(at(path))
}

fn write(run: &mut Run, settings: &mut Settings, file: &mut File) -> std::result::Result<(), CheckpointFault> {
    let plan = run.plan;
    let flags = [
        (HAS_STATE, plan.form.has_field()),
        (HAS_TRIANGLE, plan.tracks_r),
        (HAS_STATE_TOLERANCES, !settings.state_atol.is_empty()),
        (HAS_DIFFERENCES, run.store.differences.is_some()),
        (PAPER_CONTROL, settings.paper_control),
    ];
    let flags = flags.iter().map(|&(flag, set)| flag * u32::from(set)).sum();
    let mut header = [0; HEADER_BYTES];
    header[..8].copy_from_slice(MAGIC);
    LittleEndian::write_u32_into(
        &[VERSION, plan.n as u32, plan.p as u32, plan.method as u32, plan.pair as u32, flags],
        &mut header[8..],
    );
    let mut writer = Writer::new(file, &header)?;
    body::transfer(&mut writer, run, settings, flags & HAS_DIFFERENCES != 0)?;
    body::transfer_additions(&mut writer, run)?;
    Ok(writer.finish()?)
}

/// Writes a file beside `path`, flushes it to disk, and renames it into place.
fn replace(
    path: &Path,
    fill: impl FnOnce(&mut File) -> std::result::Result<(), CheckpointFault>,
) -> std::result::Result<(), CheckpointFault> {
    // Through a link, it is the file linked to that must be replaced.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::other("it exists and is not a regular file").into());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new().prefix(".qrflow-").make_in(folder, |name| File::create_new(name))?;
    if let Some(old) = old {
        file.as_file().set_permissions(old.permissions())?;
    }
    fill(file.as_file_mut())?;
    file.as_file().sync_all()?;
    file.persist(&path).map_err(|failure| failure.error)?;
    // The checkpoint is whole either way, and some file systems cannot flush a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

pub fn load(path: &Path, (n, p): (usize, usize), form: Form) -> Result<(Run, Settings)> {
    let fault = at(path);
    let io_fault = |error: io::Error| fault(error.into());
    let metadata = fs::metadata(path).map_err(io_fault)?;
    if !metadata.is_file() {
        return Err(fault(CheckpointFault::Foreign));
    }
    let mut file = File::open(path).map_err(io_fault)?;
    let mut bytes = try_with_capacity(HEADER_BYTES)?;
    (&mut file).take(HEADER_BYTES as u64).read_to_end(&mut bytes).map_err(io_fault)?;
    let (version, method, pair, flags) = read_header(&bytes, (n, p), form).map_err(&fault)?;

    // The bound comes from the solver's own shape, never from a word of the file.
    let most = 8 * (2 * n * p + p * p + 8 * n + (2 * History::CAPACITY + 16) * p + 128);
    let length = usize::try_from(metadata.len()).ok().filter(|&length| length <= most);
    let length = length.ok_or_else(|| fault(CheckpointFault::Damaged("it is too long for its shape")))?;
    bytes.try_reserve_exact(length).map_err(|_| Error::OutOfMemory { bytes: length })?;
    file.take(length as u64).read_to_end(&mut bytes).map_err(io_fault)?;
    let mut reader = Reader::new(&bytes).map_err(&fault)?;

    let has = |flag: u32| flags & flag != 0;
    let mut settings = Settings {
        method,
        pair,
        tracks_r: has(HAS_TRIANGLE),
        paper_control: has(PAPER_CONTROL),
        ..Settings::default()
    };
    if has(HAS_STATE_TOLERANCES) {
        settings.state_atol = Settings::padded_atol(&Buffer::zeroed(n)?)?;
    }
    let mut run = Run::blank(Plan::new(n, p, form, method, pair, settings.tracks_r), &settings, 0.0)?;
    body::transfer(&mut reader, &mut run, &mut settings, has(HAS_DIFFERENCES)).map_err(&fault)?;
    match version {
        1 => run.watch.small.start(run.work.y()),
        _ => body::transfer_additions(&mut reader, &mut run).map_err(&fault)?,
    }
    reader.finish().and_then(|()| body::validate(&run, &settings)).map_err(&fault)?;
    run.publish_calls();
    if let Some(differences) = &mut run.store.differences {
        differences.observe(run.work.y());
    }
    Ok((run, settings))
}

fn read_header(
    header: &[u8],
    shape: (usize, usize),
    form: Form,
) -> std::result::Result<(u32, Method, Pair, u32), CheckpointFault> {
    if !header.starts_with(MAGIC) {
        return Err(CheckpointFault::Foreign);
    }
    let mut words = [0; 6];
    LittleEndian::read_u32_into(header.get(8..HEADER_BYTES).ok_or(archive::CUT_SHORT)?, &mut words);
    let [version, n, p, method, pair, flags] = words;
    if version > VERSION {
        return Err(CheckpointFault::Newer(version));
    }
    if (n as usize, p as usize) != shape {
        return Err(CheckpointFault::Shape { n, p });
    }
    let method = Method::from_number(method.into()).filter(|&method| method != Method::Auto);
    let pair = Pair::from_number(pair.into()).filter(|&pair| pair != Pair::Auto);
    match (method, pair) {
        _ if (flags & HAS_STATE != 0) != form.has_field() => Err(CheckpointFault::OtherSystem),
        (Some(method), Some(pair)) if version > 0 && flags <= KNOWN_FLAGS => Ok((version, method, pair, flags)),
        _ => Err(CheckpointFault::Damaged("its header is not valid")),
    }
}
