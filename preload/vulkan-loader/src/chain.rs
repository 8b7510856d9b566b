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

/// Structures that are out of their chain until this is dropped.
pub struct Unlinked(Vec<(*mut *const c_void, *const c_void)>);

/// Takes the `unwanted` structures out of the chain that `head` points to. A chain cannot be copied
/// instead, since the size of an unknown structure is unknown.
///
/// # Safety
/// `head` points to a valid, writable chain, which outlives the result.
pub unsafe fn unlink(
    head: *mut *const c_void,
    unwanted: impl Fn(vk::StructureType) -> bool,
) -> Unlinked {
    let (mut pointer, mut changed) = (head, Vec::new());
    // SAFETY: the caller's promise.
    unsafe {
        for link in walk(*head) {
            if unwanted((*link).s_type) {
                changed.push((pointer, pointer.replace((*link).p_next.cast())));
            } else {
                pointer = (&raw mut (*link).p_next).cast();
            }
        }
    }
    Unlinked(changed)
}

impl Drop for Unlinked {
    fn drop(&mut self) {
        for &(pointer, before) in self.0.iter().rev() {
            // SAFETY: `unlink` was promised that the chain outlives this.
            unsafe { pointer.write(before) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unlinked_structures_come_back_in_their_places() {
        let mut links = [1, 2, 3, 4, 5].map(|number| vk::BaseOutStructure {
            s_type: vk::StructureType::from_raw(number),
            ..Default::default()
        });
        let first = links.as_mut_ptr();
        let mut head: *const c_void = first.cast();
        let head = &raw mut head;
        // SAFETY: every pointer stays inside `links`.
        unsafe {
            (0..4).for_each(|index| (*first.add(index)).p_next = first.add(index + 1));
            let types = || walk(*head).map(|link| (*link).s_type.as_raw()).collect::<Vec<_>>();
            let unlinked = unlink(head, |s_type| s_type.as_raw() != 3);
            assert_eq!(types(), [3]);
            drop(unlinked);
            assert_eq!(types(), [1, 2, 3, 4, 5]);
        }
    }
}
