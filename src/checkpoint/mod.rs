//! Checkpoint files: the header, the checksum, and atomic replacement. docs/checkpoints.md
//! specifies the format.

mod file;
mod sections;
mod stream;

use crate::archive::{Archive, NEWEST_VERSION, Outcome, in_range};
use crate::error::{CheckpointFault, Error, Result};
use crate::method::{Method, Pair};
use crate::model::Kind;
use crate::record::{History, Settings};
use crate::run::Run;
use crate::task::{Origin, Task};
use byteorder::{ByteOrder, LittleEndian};
use qrflow_kernels::memory::try_filled;
use sections::Contents;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use stream::{Reader, Writer};

const MAGIC: &[u8; 8] = b"QRFLOWCP";
/// The magic, then six words: version, n, p, method, pair, flags.
const HEADER_BYTES: usize = 32;
const CHECKSUM_BYTES: usize = 4;
/// The room for sections, in all and for each variable or event. It is part of the format, so it is a hundred
/// times what they need today, or nearly twice with the densest Newton matrix.
const SECTION_WORDS: (usize, usize) = (1 << 15, 1 << 11);

const HAS_STATE: u32 = 1;
const HAS_TRIANGLE: u32 = 2;
const HAS_STATE_TOLERANCES: u32 = 4;
const HAS_DIFFERENCES: u32 = 8;
const PAPER_CONTROL: u32 = 16;
const IS_MAP: u32 = 32;
const IS_EXTERNAL: u32 = 64;
const IS_DISTRIBUTED: u32 = 128;
const CHOOSES_METHOD: u32 = 256;
const CHOOSES_PAIR: u32 = 512;
const GIVES_FACTORS: u32 = 1024;
const IS_COMPLEX: u32 = 2048;
const HAS_NOISE: u32 = 4096;
const HAS_DELAYS: u32 = 8192;
const ORIGINS: u32 = IS_COMPLEX + HAS_NOISE + HAS_DELAYS;
/// In each version.
const KNOWN_FLAGS: [u32; 3] = [31, 2047, 16383];

/// Names the file in a fault. Without memory for the name it is left out, so that ranks keep one status.
pub fn at(path: &Path) -> impl Fn(CheckpointFault) -> Error {
    move |fault| {
        if matches!(&fault, CheckpointFault::Io(error) if error.kind() == io::ErrorKind::OutOfMemory) {
            return Error::OutOfMemory { bytes: crate::platform::LONGEST_NAME };
        }
        let mut copy = PathBuf::new();
        if copy.try_reserve_exact(path.as_os_str().len()).is_ok() {
            copy.as_mut_os_string().push(path);
        }
        Error::Checkpoint { path: copy, fault }
    }
}

/// The flags of a kind of run, and the word that tells two of that kind apart.
fn kind_words(task: Task) -> (u32, u64) {
    let origin = match task.origin {
        Origin::Itself => 0,
        Origin::Complex => IS_COMPLEX,
        Origin::Noise => HAS_NOISE,
        Origin::Delays(_) => HAS_DELAYS,
    };
    match task.kind {
        Kind::Flow => (origin, task.modes as u64),
        Kind::Map(dt) => (origin + IS_MAP, dt.to_bits()),
        Kind::External(None) => (IS_EXTERNAL, 0),
        Kind::External(Some(first_row)) => (IS_EXTERNAL + IS_DISTRIBUTED, first_row),
    }
}

/// Writes a checkpoint beside `path`. It takes that name only when it is committed.
pub fn save(run: &mut Run, settings: &mut Settings, path: &Path) -> Result<file::Draft> {
    file::Draft::write(path, |file| write(run, settings, file)).map_err(at(path))
}

fn write(run: &mut Run, settings: &mut Settings, file: &mut File) -> Result<(), CheckpointFault> {
    let (task, (method, pair)) = (run.task(), run.method());
    let flags = [
        (HAS_STATE, task.offers.field),
        (HAS_TRIANGLE, run.tracks_r()),
        (GIVES_FACTORS, task.needs_factors),
        (HAS_STATE_TOLERANCES, !settings.state_atol.is_empty()),
        (HAS_DIFFERENCES, task.offers.has_noisy_products()),
        (CHOOSES_METHOD, task.method == Method::Auto),
        (CHOOSES_PAIR, task.pair == Pair::Auto),
        (PAPER_CONTROL, settings.paper_control),
    ];
    let flags = flags.iter().map(|&(flag, set)| flag * u32::from(set)).sum::<u32>() + kind_words(task).0;
    let mut header = [0; HEADER_BYTES];
    header[..8].copy_from_slice(MAGIC);
    LittleEndian::write_u32_into(
        &[NEWEST_VERSION, (task.n + task.modes) as u32, task.p as u32, method as u32, pair as u32, flags],
        &mut header[8..],
    );
    let mut writer = Writer::new(file, &header)?;
    transfer(&mut writer, run, settings, NEWEST_VERSION)?;
    Ok(writer.finish()?)
}

fn transfer(archive: &mut dyn Archive, run: &mut Run, settings: &mut Settings, version: u32) -> Outcome {
    let task @ Task { n, kind, .. } = run.task();
    let mut word = kind_words(task).1;
    if version > 1 {
        archive.word(&mut word)?;
    }
    if word != kind_words(task).1 {
        return Err(CheckpointFault::OtherKind);
    }
    settings.transfer(archive, n)?;
    run.transfer(archive, version)?;
    let clock = &run.record().clock;
    in_range(match kind {
        Kind::Flow if settings.fixed_step > 0.0 => clock.is_on_grid(settings.fixed_step, true),
        Kind::Map(dt) => clock.direction >= 0.0 && clock.is_on_grid(dt, false),
        _ => true,
    })
}

/// Opens a file for the shape and the system of `task`. Returns its format version too.
pub fn load(path: &Path, task: Task) -> Result<(Run, Settings, u32)> {
    let fault = at(path);
    let io_fault = |error: io::Error| fault(error.into());
    let (mut file, length) = file::open(path).map_err(&fault)?;
    let mut header = [0; HEADER_BYTES];
    let header = &mut header[..length.min(HEADER_BYTES as u64) as usize];
    file.read_exact(header).map_err(io_fault)?;
    let mut task = task;
    if let (Origin::Delays(_), Some(word)) = (task.origin, header.get(12..16)) {
        // The mesh is the file's own, and its length bounds that.
        task.n = (LittleEndian::read_u32(word) as usize).min((length / 8) as usize / task.p);
    }
    let (n, p) = (task.n + task.modes, task.p);
    let (version, method, pair, flags) = read_header(header, task).map_err(&fault)?;

    // The bound comes from the solver's own shape, never from a word of the file but a mesh's.
    let most = 8
        * (5 * n * p
            + p * p
            + (2 * History::CAPACITY + 17) * p
            + SECTION_WORDS.0
            + SECTION_WORDS.1 * (n + task.events));
    let length = usize::try_from(length).ok().filter(|&length| length <= most);
    let length = length.ok_or_else(|| fault(CheckpointFault::Damaged("it is too long for its shape")))?;
    let mut bytes = try_filled(0, length)?;
    bytes[..HEADER_BYTES].copy_from_slice(header);
    file.read_exact(&mut bytes[HEADER_BYTES..]).map_err(io_fault)?;
    let has = |flag: u32| flags & flag != 0;
    let contents = Contents { version, n, p, is_flow: task.kind == Kind::Flow, has_differences: has(HAS_DIFFERENCES) };
    let mut reader = Reader::new(&bytes, contents).map_err(&fault)?;

    let task = with_word_of_file(task, version, &bytes[HEADER_BYTES..]).map_err(&fault)?;
    let resumes = Some((method, pair));
    let method = if has(CHOOSES_METHOD) { Method::Auto } else { method };
    let pair = if has(CHOOSES_PAIR) { Pair::Auto } else { pair };
    let mut settings = Settings {
        method,
        pair,
        tracks_r: has(HAS_TRIANGLE),
        paper_control: has(PAPER_CONTROL),
        ..Settings::default()
    };
    if has(HAS_STATE_TOLERANCES) {
        settings.state_atol = Settings::padded_atol(std::iter::repeat_n(0.0, task.n))?;
    }
    let task = Task { method, pair, resumes, needs_factors: has(HAS_TRIANGLE | GIVES_FACTORS), ..task };
    let mut run = Run::blank(task, &settings, 0.0)?;
    transfer(&mut reader, &mut run, &mut settings, version).and_then(|()| reader.finish()).map_err(&fault)?;
    if version == 1 && method != Method::Discrete {
        let statistics = &mut run.record_mut().statistics;
        statistics.chart_steps = statistics.steps;
    }
    Ok((run, settings, version))
}

/// From the first of the file's `words`, a delay equation takes its stride, and a solver that states no modes their number.
fn with_word_of_file(task: Task, version: u32, words: &[u8]) -> Result<Task, CheckpointFault> {
    if let (Origin::Delays(_), Some(&word)) = (task.origin, words.first_chunk()) {
        let dt = f64::from_le_bytes(word);
        return in_range(dt > 0.0 && dt.is_finite() && task.p <= task.n).map(|()| Task { kind: Kind::Map(dt), ..task });
    }
    let may_have_modes = version > 2 && task.kind == Kind::Flow && task.offers.field;
    let modes = words.first_chunk().filter(|_| may_have_modes).map_or(0, |word| u64::from_le_bytes(*word));
    match task.modes {
        0 if modes <= (task.n - task.p) as u64 => {
            Ok(Task { n: task.n - modes as usize, modes: modes as usize, ..task })
        }
        stated if stated as u64 == modes => Ok(task),
        _ => Err(CheckpointFault::Modes(modes)),
    }
}

fn read_header(header: &[u8], task: Task) -> Result<(u32, Method, Pair, u32), CheckpointFault> {
    if !header.starts_with(MAGIC) {
        return Err(CheckpointFault::Foreign);
    }
    let mut words = [0; 6];
    LittleEndian::read_u32_into(header.get(8..HEADER_BYTES).ok_or(stream::CUT_SHORT)?, &mut words);
    let [version, n, p, method, pair, flags] = words;
    if version > NEWEST_VERSION {
        return Err(CheckpointFault::Newer(version));
    }
    let parts = task.parts as u32;
    if flags & ORIGINS != kind_words(task).0 & ORIGINS {
        return Err(CheckpointFault::OtherNumbers);
    }
    if (n as usize, p as usize) != (task.n + task.modes, task.p) {
        return Err(CheckpointFault::Shape { n: n / parts, p: p / parts });
    }
    let method = Method::from_number(method.into()).filter(|&method| method != Method::Auto);
    let pair = Pair::from_number(pair.into()).filter(|&pair| pair != Pair::Auto || task.kind != Kind::Flow);
    match (method, pair) {
        _ if flags & (IS_MAP + IS_EXTERNAL + IS_DISTRIBUTED + ORIGINS) != kind_words(task).0 => {
            Err(CheckpointFault::OtherKind)
        }
        _ if (flags & HAS_STATE != 0) != task.offers.field => Err(CheckpointFault::OtherSystem),
        (Some(method), Some(pair)) if version > 0 && flags <= KNOWN_FLAGS[version as usize - 1] => {
            Ok((version, method, pair, flags))
        }
        _ => Err(CheckpointFault::Damaged("its header is not valid")),
    }
}
