//! Allocation that reports failure instead of aborting the host program.

use std::alloc::{Layout, alloc, alloc_zeroed, dealloc};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// An allocation of this many bytes failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory(pub usize);

const CACHE_LINE: usize = 64;

/// Zeroed doubles that start on a cache line.
pub struct Buffer {
    block: Option<(NonNull<u8>, Layout)>,
    start: NonNull<f64>,
    len: usize,
}

// SAFETY: a buffer owns its memory, as a `Vec` does.
unsafe impl Send for Buffer {}
// SAFETY: shared access gives only `&[f64]`.
unsafe impl Sync for Buffer {}

impl Buffer {
    /// `len` zeros. Pages that are never written cost no memory.
    pub fn zeroed(len: usize) -> Result<Self, OutOfMemory> {
        if len == 0 {
            return Ok(Self::default());
        }
        // Asking the allocator for the alignment would make it clear, and so touch, every page.
        let bytes = len.saturating_mul(size_of::<f64>()).saturating_add(CACHE_LINE);
        let layout = Layout::from_size_align(bytes, align_of::<f64>()).map_err(|_| OutOfMemory(bytes))?;
        // SAFETY: the size is not zero.
        let block = NonNull::new(unsafe { alloc_zeroed(layout) }).ok_or(OutOfMemory(bytes))?;
        // SAFETY: the offset is below CACHE_LINE, for which the block has room.
        let start = unsafe { block.add(block.addr().get().wrapping_neg() % CACHE_LINE) };
        Ok(Self { block: Some((block, layout)), start: start.cast(), len })
    }

    /// A copy of `values`.
    pub fn copy_of(values: &[f64]) -> Result<Self, OutOfMemory> {
        let mut buffer = Self::zeroed(values.len())?;
        buffer.copy_from_slice(values);
        Ok(buffer)
    }

    /// Becomes `len` zeros if it is shorter.
    pub fn lengthen(&mut self, len: usize) -> Result<(), OutOfMemory> {
        if self.len < len { Self::zeroed(len).map(|longer| *self = longer) } else { Ok(()) }
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self { block: None, start: NonNull::dangling(), len: 0 }
    }
}

impl Deref for Buffer {
    type Target = [f64];
    #[inline(always)]
    fn deref(&self) -> &[f64] {
        // SAFETY: `start` addresses `len` initialised doubles that `self` owns.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        // SAFETY: as `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some((block, layout)) = self.block {
            // SAFETY: allocated in `zeroed` with this layout.
            unsafe { dealloc(block.as_ptr(), layout) }
        }
    }
}

/// `Box::new` that can fail.
pub fn try_box<T>(value: T) -> Result<Box<T>, OutOfMemory> {
    let layout = Layout::new::<T>();
    if layout.size() == 0 {
        return Ok(Box::new(value));
    }
    // SAFETY: the size is not zero.
    let place = NonNull::new(unsafe { alloc(layout) }).ok_or(OutOfMemory(layout.size()))?.cast::<T>();
    // SAFETY: fresh memory of T's layout from the global allocator is what a Box owns.
    unsafe {
        place.write(value);
        Ok(Box::from_raw(place.as_ptr()))
    }
}

/// An empty vector with room for `capacity` items.
pub fn try_with_capacity<T>(capacity: usize) -> Result<Vec<T>, OutOfMemory> {
    let mut items = Vec::new();
    items.try_reserve_exact(capacity).map_err(|_| OutOfMemory(capacity.saturating_mul(size_of::<T>())))?;
    Ok(items)
}

/// Makes room for `more` items.
pub fn try_reserve<T>(items: &mut Vec<T>, more: usize) -> Result<(), OutOfMemory> {
    items.try_reserve(more).map_err(|_| OutOfMemory(more.saturating_mul(size_of::<T>())))
}

/// `vec![value; len]` that can fail.
pub fn try_filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>, OutOfMemory> {
    let mut items = Vec::new();
    try_refill(&mut items, value, len).map(|()| items)
}

/// The same in place. It allocates only if `items` has too little room.
pub fn try_refill<T: Clone>(items: &mut Vec<T>, value: T, len: usize) -> Result<(), OutOfMemory> {
    items.clear();
    items.try_reserve_exact(len).map_err(|_| OutOfMemory(len.saturating_mul(size_of::<T>())))?;
    items.resize(len, value);
    Ok(())
}
