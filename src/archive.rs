//! How each part of a run writes its fields to a checkpoint, and reads them back.
//!
//! What defines a run comes first, in a fixed order. The state of the rules that only steer it, such as step control,
//! comes last, in sections that a reader finds by their tags. A rule that changes takes a new tag, and the format's
//! version does not change.

use crate::error::CheckpointFault;
use qrflow_kernels::memory::{OutOfMemory, try_filled};

pub type Outcome = Result<(), CheckpointFault>;

/// The format that is written.
pub const NEWEST_VERSION: u32 = 3;

/// A section's name, and then the revision of its fields.
pub type Tag = [u8; 8];
/// States the fields of a section.
pub type Fields<'a> = &'a mut dyn FnMut(&mut dyn Archive) -> Outcome;

const OUT_OF_RANGE: CheckpointFault = CheckpointFault::Damaged("a value in it is out of range");

/// Refuses what no run can have written, whatever the checksum says.
pub fn in_range(holds: bool) -> Outcome {
    if holds { Ok(()) } else { Err(OUT_OF_RANGE) }
}

/// Writes a value, or overwrites it with one that is read. One description of the format then
/// serves both directions.
pub trait Archive {
    fn word(&mut self, value: &mut u64) -> Outcome;

    fn is_reading(&self) -> bool;

    /// Writes a section, or reads it if the file has it. No plain field may follow.
    fn section(&mut self, tag: &Tag, fields: Fields) -> Outcome;

    /// Passes over what is left of the section that is being read.
    fn skip_rest(&mut self) {}

    /// Reads a section that earlier releases wrote, if the file has it.
    fn old_section(&mut self, _tag: &Tag, _fields: Fields) -> Outcome {
        Ok(())
    }
}

impl dyn Archive + '_ {
    /// Any double.
    pub fn float(&mut self, value: &mut f64) -> Outcome {
        let mut bits = value.to_bits();
        self.word(&mut bits)?;
        *value = f64::from_bits(bits);
        Ok(())
    }

    /// Doubles that must be finite.
    pub fn reals<'a>(&mut self, values: impl IntoIterator<Item = &'a mut f64>) -> Outcome {
        values.into_iter().try_for_each(|value| {
            self.float(value)?;
            in_range(value.is_finite())
        })
    }

    /// Doubles that must be finite and not negative.
    pub fn sizes<'a>(&mut self, values: impl IntoIterator<Item = &'a mut f64>) -> Outcome {
        values.into_iter().try_for_each(|value| {
            self.reals([&mut *value])?;
            in_range(*value >= 0.0)
        })
    }

    /// Counts, far enough from overflow to be added to.
    pub fn counts<'a>(&mut self, values: impl IntoIterator<Item = &'a mut u64>) -> Outcome {
        values.into_iter().try_for_each(|value| {
            self.word(value)?;
            in_range(*value < 1 << 62)
        })
    }

    pub fn index(&mut self, value: &mut usize, allowed: std::ops::Range<usize>) -> Outcome {
        let mut word = *value as u64;
        self.word(&mut word)?;
        *value = usize::try_from(word).ok().filter(|index| allowed.contains(index)).ok_or(OUT_OF_RANGE)?;
        Ok(())
    }

    pub fn flag(&mut self, value: &mut bool) -> Outcome {
        let mut index = usize::from(*value);
        self.index(&mut index, 0..2)?;
        *value = index == 1;
        Ok(())
    }
}

/// Words in memory, for copying a run. Without room for them, it only counts.
#[derive(Default)]
pub struct Memory {
    words: Vec<u64>,
    at: usize,
    is_reading: bool,
}

impl Memory {
    /// The number of words in these `fields`.
    pub fn count(fields: Fields) -> Result<u64, CheckpointFault> {
        let mut counter = Self::default();
        fields(&mut counter).map(|()| counter.at as u64)
    }

    /// Makes room for the words that have been counted.
    pub fn allocate(&mut self) -> Result<(), OutOfMemory> {
        self.words = try_filled(0, std::mem::take(&mut self.at))?;
        Ok(())
    }

    pub fn rewind_to_read(&mut self) {
        (self.at, self.is_reading) = (0, true);
    }
}

impl Archive for Memory {
    fn word(&mut self, value: &mut u64) -> Outcome {
        match self.words.get_mut(self.at) {
            Some(word) if self.is_reading => *value = *word,
            Some(word) => *word = *value,
            None => {}
        }
        self.at += 1;
        Ok(())
    }

    fn is_reading(&self) -> bool {
        self.is_reading
    }

    fn section(&mut self, _: &Tag, fields: Fields) -> Outcome {
        fields(self)
    }
}
