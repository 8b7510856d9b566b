//! Lets a C++ exception, or a thread's cancellation, pass through a layer as if it were not there.
//!
//! That takes an `extern "system-unwind"` entry point, a body in [`transparent`], and
//! [`call_down!`](crate::call_down) for the call to the next layer.

/// Runs the body of an entry point. Catching a panic would catch foreign exceptions too, so a
/// panic ends the process instead of crossing into C.
pub fn transparent<T>(body: impl FnOnce() -> T) -> T {
    struct AbortOnPanic;

    impl Drop for AbortOnPanic {
        fn drop(&mut self) {
            if std::thread::panicking() {
                std::process::abort();
            }
        }
    }

    let _guard = AbortOnPanic;
    body()
}

/// Calls one of ash's function pointers, whose types say that they never unwind, as one that may.
#[macro_export]
macro_rules! call_down {
    ($function:expr, $($argument:ident),*) => {{
        // Each argument's name also stands for its type.
        #[allow(non_camel_case_types)]
        fn unwinding<$($argument,)* R>(
            function: unsafe extern "system" fn($($argument),*) -> R,
        ) -> unsafe extern "system-unwind" fn($($argument),*) -> R {
            // SAFETY: the two conventions differ only in whether the callee may unwind.
            unsafe { std::mem::transmute(function) }
        }
        unwinding($function)($($argument),*)
    }};
}
