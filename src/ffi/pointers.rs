//! From the caller's pointers to checked slices and views.

use super::status::QRFLOW_BAD_ARGUMENT;
use super::{Answer, Failure};
use libc::c_int;
use ndarray::{ArrayView2, ArrayViewMut2, Ix2, ShapeBuilder, StrideShape};
use std::fmt;

/// An argument, for naming it in a refusal.
#[derive(Clone, Copy)]
pub enum Argument {
    /// Of the handle interface: status 7.
    Named(&'static str),
    /// Of the classic interface: minus this position.
    Numbered(c_int, &'static str),
}

impl Argument {
    pub fn refuse(self, problem: fmt::Arguments) -> Failure {
        match self {
            Self::Named(name) => Failure::new(QRFLOW_BAD_ARGUMENT, format_args!("the argument {name} {problem}")),
            Self::Numbered(position, name) => {
                Failure::new(-position, format_args!("argument {position} ({name}) {problem}"))
            }
        }
    }

    pub fn check<T: fmt::Debug>(self, value: T, valid: bool, allowed: impl fmt::Display) -> Answer<T> {
        if valid { Ok(value) } else { Err(self.refuse(format_args!("is {value:?}, but must be {allowed}"))) }
    }

    pub fn present<T>(self, value: Option<T>) -> Answer<T> {
        value.ok_or_else(|| self.refuse(format_args!("is a null pointer")))
    }

    pub fn non_null<T>(self, pointer: *const T) -> Answer {
        self.present((!pointer.is_null()).then_some(()))
    }

    /// A size of at least `least`.
    pub fn size(self, value: c_int, least: usize) -> Answer<usize> {
        self.check(value, value >= 0 && value as usize >= least, format_args!("at least {least}"))
            .map(|value| value as usize)
    }

    /// Refuses the first entry that is NaN or infinite.
    pub fn finite<'a>(self, values: impl IntoIterator<Item = &'a f64>) -> Answer {
        match values.into_iter().enumerate().find(|(_, value)| !value.is_finite()) {
            Some((index, value)) => {
                Err(self.refuse(format_args!("has {value} as its entry {}, but must be finite", index + 1)))
            }
            None => Ok(()),
        }
    }

    /// # Safety
    /// `pointer` is null or readable.
    pub unsafe fn read<T: Copy>(self, pointer: *const T) -> Answer<T> {
        // SAFETY: the caller's promise.
        self.present(unsafe { pointer.as_ref() }).copied()
    }

    /// Reads a scalar that must pass `valid`.
    ///
    /// # Safety
    /// `pointer` is null or readable.
    pub unsafe fn read_valid<T: Copy + fmt::Debug>(
        self,
        pointer: *const T,
        valid: impl Fn(T) -> bool,
        allowed: impl fmt::Display,
    ) -> Answer<T> {
        // SAFETY: the caller's promise.
        let value = unsafe { self.read(pointer) }?;
        self.check(value, valid(value), allowed)
    }

    /// # Safety
    /// `pointer` is null or has room for `values`.
    pub unsafe fn write<T: Copy>(self, pointer: *mut T, values: &[T]) -> Answer {
        self.non_null(pointer)?;
        // SAFETY: the caller's promise.
        unsafe { write_optional(pointer, values) };
        Ok(())
    }
}

/// # Safety
/// `pointer` is null or has room for `values`.
pub unsafe fn write_optional<T: Copy>(pointer: *mut T, values: &[T]) {
    if !pointer.is_null() {
        // SAFETY: the caller's promise.
        unsafe { pointer.copy_from(values.as_ptr(), values.len()) }
    }
}

/// # Safety
/// `pointer` is null or addresses `len` doubles that outlive the result.
pub unsafe fn slice<'a, T>(pointer: *const T, len: usize) -> Option<&'a [T]> {
    // SAFETY: the caller's promise.
    (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts(pointer, len) })
}

/// # Safety
/// As [`slice`], and nothing else uses the memory meanwhile.
pub unsafe fn slice_mut<'a>(pointer: *mut f64, len: usize) -> Option<&'a mut [f64]> {
    // SAFETY: the caller's promise.
    (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

/// The rows and columns of a matrix, and the doubles in each entry.
#[derive(Clone, Copy)]
pub struct Dimensions(pub (usize, usize), pub usize);

impl From<(usize, usize)> for Dimensions {
    fn from(shape: (usize, usize)) -> Self {
        Self(shape, 1)
    }
}

impl Dimensions {
    /// The layout in doubles, for a leading dimension that is checked.
    fn layout(self, ld: c_int, ld_name: Argument) -> Answer<StrideShape<Ix2>> {
        let Self((rows, columns), parts) = self;
        Ok((parts * rows, columns).strides((1, parts * ld_name.size(ld, rows)?)))
    }
}

/// A matrix, if there is one, whose leading dimension `ld` is then checked.
///
/// # Safety
/// `pointer` is null or addresses such a matrix, which outlives the result.
pub unsafe fn matrix<'a>(
    pointer: *const f64,
    extent: impl Into<Dimensions>,
    ld: c_int,
    ld_name: Argument,
) -> Answer<Option<ArrayView2<'a, f64>>> {
    let layout = (!pointer.is_null()).then(|| extent.into().layout(ld, ld_name)).transpose()?;
    // SAFETY: the caller's promise.
    Ok(layout.map(|layout| unsafe { ArrayView2::from_shape_ptr(layout, pointer) }))
}

/// # Safety
/// As [`matrix`], and nothing else uses the memory meanwhile.
pub unsafe fn matrix_mut<'a>(
    pointer: *mut f64,
    extent: impl Into<Dimensions>,
    ld: c_int,
    ld_name: Argument,
) -> Answer<Option<ArrayViewMut2<'a, f64>>> {
    let layout = (!pointer.is_null()).then(|| extent.into().layout(ld, ld_name)).transpose()?;
    // SAFETY: the caller's promise; columns do not overlap, as `ld` is at least their length.
    Ok(layout.map(|layout| unsafe { ArrayViewMut2::from_shape_ptr(layout, pointer) }))
}
