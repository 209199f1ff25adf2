//! Finds the sections at the end of a file, which hold what only steers a run.
//!
//! From format 3 on, each section has a tag and a length before it. Formats 1 and 2 had the same
//! words one after another, so their tags and lengths are given here, and never change.

use super::stream::CUT_SHORT;
use crate::archive::Tag;
use crate::error::CheckpointFault;
use byteorder::{ByteOrder, LittleEndian};

const WORD: usize = size_of::<u64>();

/// What the header of a file says of its sections.
#[derive(Clone, Copy)]
pub struct Contents {
    pub version: u32,
    pub n: usize,
    pub p: usize,
    pub is_flow: bool,
    pub has_differences: bool,
}

impl Contents {
    /// The tag and the number of words of each section before format 3. The last takes all that is left.
    fn untagged(self) -> impl Iterator<Item = (&'static Tag, Option<usize>)> {
        let Self { version, n, p, is_flow, has_differences } = self;
        let (is_second, has_pattern) = (version == 2, has_differences && p >= 12 && n <= 8 * p);
        let of_any_run = [(b"fit    1", Some(2 * n), true), (b"sided  1", Some(1), is_second)];
        let of_a_flow = [
            (b"sparse 1", Some(if has_pattern { n * n.div_ceil(64) } else { 0 })),
            (b"choice 1", Some(26)),
            (b"search 1", Some(12)),
            (b"pulses 1", Some(7)),
            (b"zeno   1", Some(5)),
            (b"escape 1", Some(8)),
            (b"noise  1", Some(3)),
            (b"small  1", None),
        ];
        let of_any_run = of_any_run.into_iter().filter(move |section| has_differences && section.2);
        let of_a_flow = of_a_flow.into_iter().filter(move |section| is_flow && is_second && section.1 != Some(0));
        of_any_run.map(|(tag, words, _)| (tag, words)).chain(of_a_flow)
    }

    /// Hands each section in `bytes` to `visit`, and makes sure that they fill it.
    pub fn each_section<'a>(
        self,
        mut bytes: &'a [u8],
        mut visit: impl FnMut(&Tag, &'a [u8]),
    ) -> Result<(), CheckpointFault> {
        if self.version < 3 {
            for (tag, words) in self.untagged() {
                visit(tag, bytes.split_off(..words.map_or(bytes.len(), |words| WORD * words)).ok_or(CUT_SHORT)?);
            }
            return if bytes.is_empty() { Ok(()) } else { Err(super::stream::LEFT_OVER) };
        }
        while !bytes.is_empty() {
            let (tag, length) = bytes.split_off(..2 * WORD).and_then(<[u8]>::split_first_chunk).ok_or(CUT_SHORT)?;
            let length = usize::try_from(LittleEndian::read_u64(length)).unwrap_or(usize::MAX).saturating_mul(WORD);
            visit(tag, bytes.split_off(..length).ok_or(CUT_SHORT)?);
        }
        Ok(())
    }
}
