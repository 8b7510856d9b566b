//! `pNext` chains. Structures that nobody looks for are never read past their header.

use std::ffi::c_void;

use ash::vk;

/// Every structure of the chain that starts at `next`.
///
/// # Safety
/// `next` is null or starts a valid chain, which outlives the iterator.
pub unsafe fn walk<'a>(next: *const c_void) -> impl Iterator<Item = *mut vk::BaseOutStructure<'a>> {
    let present = |link: *mut vk::BaseOutStructure<'a>| (!link.is_null()).then_some(link);
    // SAFETY: the caller's promise.
    std::iter::successors(present(next.cast_mut().cast()), move |&link| unsafe {
        present((*link).p_next)
    })
}

/// The first structure of type `s_type`.
///
/// # Safety
/// As for [`walk`].
pub unsafe fn find_raw<T>(next: *const c_void, s_type: vk::StructureType) -> Option<*mut T> {
    // SAFETY: the caller's promise.
    unsafe { walk(next).find(|&link| (*link).s_type == s_type).map(|link| link.cast()) }
}

/// The first `T` of an input chain.
///
/// # Safety
/// As for [`walk`], and the chain outlives `'a`.
pub unsafe fn find<'a, T: vk::TaggedStructure>(next: *const c_void) -> Option<&'a T> {
    // SAFETY: the tag says that it is a `T`.
    unsafe { find_raw::<T>(next, T::STRUCTURE_TYPE).map(|found| &*found) }
}

/// The first `T` of an output chain.
///
/// # Safety
/// As for [`find`], and the chain is writable.
pub unsafe fn find_mut<'a, T: vk::TaggedStructure>(next: *mut c_void) -> Option<&'a mut T> {
    // SAFETY: the tag says that it is a `T`.
    unsafe { find_raw::<T>(next, T::STRUCTURE_TYPE).map(|found| &mut *found) }
}
