//! The command line's manners, and bad input.

use crate::support::Sandbox;

#[test]
fn a_missing_trace_is_named() {
    let sandbox = Sandbox::new();
    let missing = sandbox.path("gone.wsitrace");
    sandbox.wsitrace(&["show", missing.to_str().unwrap()]).refuses("gone.wsitrace: No such file");
}
