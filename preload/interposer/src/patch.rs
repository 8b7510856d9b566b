//! Puts our stubs and wrappers in the place of the functions that objects import or look up.

use std::cell::Cell;
use std::ffi::{CStr, OsStr, c_char, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Mutex;

use crate::objects::{self, Counts, Object, Slot};
use crate::stubs::{self, Binding, Function, Library, Outcome};
use crate::{hooks, lock, requests};

/// How often we start again because another thread has loaded something meanwhile.
const MAX_ATTEMPTS: usize = 8;

struct Patched {
    counts: Counts,
    objects: Vec<Range<usize>>,
    /// How many objects the program started with.
    initial: usize,
}

static PATCHED: Mutex<Patched> =
    Mutex::new(Patched { counts: [0; 2], objects: Vec::new(), initial: 0 });

thread_local! {
    /// Our `malloc` may be someone's wrapper, which looks the real one up.
    static BUSY: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body` with this thread's `dlsym` giving the real functions.
pub fn unwrapped<T>(body: impl FnOnce() -> T) -> T {
    let before = BUSY.replace(true);
    let result = body();
    BUSY.set(before);
    result
}

/// Patches the objects that have been loaded since the last time.
pub fn new_objects() {
    for _ in 0..MAX_ATTEMPTS {
        let counts = objects::counts();
        if PATCHED.try_lock().is_ok_and(|patched| patched.counts == counts) {
            return;
        }
        // An object is listed before it is relocated. This waits for the lock that `dlopen`
        // holds until then, as the `dlsym` that we are in is about to.
        // SAFETY: it only fills in the structure, for which zeroes are valid.
        unsafe { libc::dladdr(new_objects as *const c_void, &mut std::mem::zeroed()) };
        let patch = |all: &[Object]| (objects::counts() == counts).then(|| patch(all, counts));
        if unwrapped(|| objects::with_all(patch)).is_some() {
            return;
        }
    }
}

fn patch(all: &[Object], counts: Counts) {
    let mut patched = lock(&PATCHED);
    let initial = if patched.initial == 0 { all.len() } else { patched.initial };
    let ranges = Vec::from_iter(all.iter().map(Object::range));
    if patched.counts[1] != counts[1] {
        // Any of them may have been unloaded, and loaded afresh at the same address.
        let gone = patched.objects.drain(..).filter(|range| !ranges.contains(range));
        gone.for_each(hooks::forget);
    }
    for (object, range) in all.iter().zip(&ranges) {
        if !patched.objects.contains(range) {
            object.slots().for_each(|slot| _ = patch_slot(all, object, &slot, initial));
        }
    }
    *patched = Patched { counts, objects: ranges, initial };
}

fn patch_slot(all: &[Object], object: &Object, slot: &Slot, initial: usize) -> Option<()> {
    let function = Function::named(slot.name);
    if function.is_none() && (!hooks::is_wanted(slot.name) || is_us(object)) {
        return None;
    }
    // A library's calls to itself are not its user's. Only the sync of a roundtrip is news.
    let own = object.function(slot.name);
    if own.is_some() && !matches!(function, Some(Function::Marshal { variadic_from: Some(_) })) {
        return None;
    }
    let real = match slot.read() {
        0 => return None,
        ours if stubs::contains(ours) => return None,
        lazy if object.range().contains(&lazy) && own != Some(lazy) => {
            resolve(all, slot.name, initial)?
        }
        bound => bound,
    };
    let replacement = match function {
        Some(function) => stubs::bind(Binding { function, real, library: library(object) })?,
        None => hooks::replace(slot.name, real),
    };
    // SAFETY: `new_objects` has waited for the loader, and both forward all that they are given.
    unsafe { object.write(slot, replacement) };
    Some(())
}

/// What the loader would bind a name to on its first use, if that is beyond doubt. The `initial`
/// objects are searched first, but a plugin that brings its own libwayland may have opted out.
fn resolve(all: &[Object], name: &CStr, initial: usize) -> Option<usize> {
    let mut found = all.iter().enumerate().filter_map(|(at, it)| Some((at, it.function(name)?)));
    let (place, address) = found.next()?;
    let comes_first = place < initial && all[place].function(requests::GET_FD).is_none();
    (comes_first || found.all(|(other, _)| other < initial)).then_some(address)
}

fn is_us(object: &Object) -> bool {
    object.range().contains(&(is_us as *const () as usize))
}

fn library(object: &Object) -> &'static Library {
    static KNOWN: Mutex<Vec<&'static Library>> = Mutex::new(Vec::new());
    let name = PathBuf::from(OsStr::from_bytes(object.name.to_bytes()));
    let path = match object.name.is_empty() {
        true => std::env::current_exe(),
        false => std::path::absolute(&name),
    };
    let new = Library {
        path: path.unwrap_or(name),
        base: object.base,
        range: object.range(),
        is_libwayland: object.function(requests::GET_FD).is_some(),
    };
    let mut known = lock(&KNOWN);
    known.iter().copied().find(|library| **library == new).unwrap_or_else(|| {
        known.push(Box::leak(Box::new(new)));
        known[known.len() - 1]
    })
}

/// Stands in for `dlsym`. A `dlopen` cannot be wrapped, because its caller decides where it
/// searches. But nothing that it loads is used before a symbol has been looked up.
///
/// # Safety
/// The arguments are those of `dlsym`.
pub unsafe fn dlsym(binding: &Binding, handle: *mut c_void, name: *const c_char) -> Outcome {
    // `RTLD_NEXT` is a wrapper's search for what it wraps, and depends on the return address.
    if handle == libc::RTLD_NEXT || name.is_null() || BUSY.get() {
        return Outcome::jump(binding.real);
    }
    new_objects();
    // SAFETY: the caller's promise.
    let wanted = unsafe { CStr::from_ptr(name) };
    let function = Function::named(wanted).filter(|function| *function != Function::Dlsym);
    if function.is_none() && !hooks::is_wanted(wanted) {
        return Outcome::jump(binding.real);
    }
    type Dlsym = unsafe extern "C" fn(*mut c_void, *const c_char) -> usize;
    // SAFETY: this is the call that was being made.
    let look_up = || unsafe { std::mem::transmute::<usize, Dlsym>(binding.real)(handle, name) };
    match (unwrapped(look_up), function) {
        // The true caller may see more than we do.
        (0, _) => Outcome::jump(binding.real),
        (real, Some(function)) => {
            Outcome::value(stubs::bind(Binding { function, real, ..*binding }).unwrap_or(real))
        }
        (real, None) => Outcome::value(hooks::replace(wanted, real)),
    }
}
