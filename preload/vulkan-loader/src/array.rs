//! Arrays as Vulkan passes them.

use std::ffi::{CStr, c_char};

use ash::vk;

/// An input array, which is empty if its pointer is null.
///
/// # Safety
/// A non-null `items` points to `count` values that outlive `'a`.
pub unsafe fn slice<'a, T>(items: *const T, count: u32) -> &'a [T] {
    if items.is_null() || count == 0 {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(items, count as usize) }
}

/// An input array of names.
///
/// # Safety
/// As for [`slice()`], and each item is a C string.
pub unsafe fn names<'a>(items: *const *const c_char, count: u32) -> Vec<&'a CStr> {
    // SAFETY: the caller's promise.
    unsafe { slice(items, count).iter().map(|&name| CStr::from_ptr(name)).collect() }
}

/// Answers a call that either counts or fills an array, storing each item with `store`.
///
/// # Safety
/// `count` is valid, and a non-null `out` has room for `*count` values.
pub unsafe fn answer_with<T, Out>(
    items: &[T],
    count: *mut u32,
    out: *mut Out,
    store: impl Fn(&T, *mut Out),
) -> vk::Result {
    // SAFETY: the caller's promise.
    let count = unsafe { &mut *count };
    if out.is_null() {
        *count = items.len() as u32;
        return vk::Result::SUCCESS;
    }
    let written = items.len().min(*count as usize);
    for (index, item) in items[..written].iter().enumerate() {
        store(item, out.wrapping_add(index));
    }
    *count = written as u32;
    if written < items.len() { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS }
}

/// Answers a call that either counts or fills an array.
///
/// # Safety
/// As for [`answer_with`].
pub unsafe fn answer<T: Copy>(items: &[T], count: *mut u32, out: *mut T) -> vk::Result {
    // SAFETY: the caller's promise.
    unsafe { answer_with(items, count, out, |item, slot| slot.write(*item)) }
}

/// Counts and then fetches an array with `call`.
pub fn fetch<T: Default + Clone>(
    mut call: impl FnMut(*mut u32, *mut T) -> vk::Result,
) -> Result<Vec<T>, vk::Result> {
    loop {
        let mut count = 0;
        call(&mut count, std::ptr::null_mut()).result()?;
        let mut items = vec![T::default(); count as usize];
        match call(&mut count, items.as_mut_ptr()) {
            vk::Result::INCOMPLETE => {}
            result => {
                items.truncate(count as usize);
                return result.result_with_success(items);
            }
        }
    }
}
