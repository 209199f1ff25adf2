//! Little-endian 64-bit words under a CRC-32, written or read by the same calls.

use super::sections::Contents;
use super::{CHECKSUM_BYTES, HEADER_BYTES};
use crate::archive::{Archive, Fields, Memory, Outcome, Tag};
use crate::error::CheckpointFault;
use byteorder::{ByteOrder, LittleEndian, ReadBytesExt, WriteBytesExt};
use std::fs::File;
use std::io::{self, Write};

pub const CUT_SHORT: CheckpointFault = CheckpointFault::Damaged("it is cut short");
pub const LEFT_OVER: CheckpointFault = CheckpointFault::Damaged("it has bytes left over");

/// It has a buffer of its own, since a `BufWriter` aborts if it cannot allocate one.
pub struct Writer<'a> {
    out: &'a mut File,
    buffer: [u8; 8192],
    filled: usize,
    checksum: crc32fast::Hasher,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut File, header: &[u8]) -> io::Result<Self> {
        let mut writer = Self { out, buffer: [0; 8192], filled: 0, checksum: crc32fast::Hasher::new() };
        writer.put(header)?;
        Ok(writer)
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.filled + bytes.len() > self.buffer.len() {
            self.drain()?;
        }
        self.buffer[self.filled..][..bytes.len()].copy_from_slice(bytes);
        self.filled += bytes.len();
        Ok(())
    }

    fn drain(&mut self) -> io::Result<()> {
        let bytes = &self.buffer[..std::mem::take(&mut self.filled)];
        self.checksum.update(bytes);
        self.out.write_all(bytes)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.drain()?;
        self.out.write_u32::<LittleEndian>(self.checksum.finalize())
    }
}

impl Archive for Writer<'_> {
    fn is_reading(&self) -> bool {
        false
    }

    fn word(&mut self, value: &mut u64) -> Outcome {
        Ok(self.put(&value.to_le_bytes())?)
    }

    fn section(&mut self, tag: &Tag, fields: Fields) -> Outcome {
        self.put(tag)?;
        self.word(&mut Memory::count(fields)?)?;
        fields(self)
    }
}

/// The unread part of a body whose checksum has matched.
pub struct Reader<'a> {
    unread: &'a [u8],
    contents: Contents,
}

impl<'a> Reader<'a> {
    pub fn new(file: &'a [u8], contents: Contents) -> Result<Self, CheckpointFault> {
        if file.len() < HEADER_BYTES + CHECKSUM_BYTES {
            return Err(CUT_SHORT);
        }
        let (content, checksum) = file.split_at(file.len() - CHECKSUM_BYTES);
        if crc32fast::hash(content) != LittleEndian::read_u32(checksum) {
            return Err(CheckpointFault::Damaged("its checksum does not match, so it was changed or cut short"));
        }
        Ok(Self { unread: &content[HEADER_BYTES..], contents })
    }

    pub fn finish(self) -> Outcome {
        self.contents.each_section(self.unread, |_, _| {})
    }
}

impl Archive for Reader<'_> {
    fn is_reading(&self) -> bool {
        true
    }

    fn word(&mut self, value: &mut u64) -> Outcome {
        *value = self.unread.read_u64::<LittleEndian>().map_err(|_| CUT_SHORT)?;
        Ok(())
    }

    fn section(&mut self, wanted: &Tag, fields: Fields) -> Outcome {
        let mut found = None;
        self.contents.each_section(self.unread, |tag, bytes| found = found.or((tag == wanted).then_some(bytes)))?;
        let Some(unread) = found else { return Ok(()) };
        let mut reader = Reader { unread, ..*self };
        fields(&mut reader)?;
        if reader.unread.is_empty() { Ok(()) } else { Err(LEFT_OVER) }
    }

    fn skip_rest(&mut self) {
        self.unread = &[];
    }

    fn old_section(&mut self, tag: &Tag, fields: Fields) -> Outcome {
        self.section(tag, fields)
    }
}
