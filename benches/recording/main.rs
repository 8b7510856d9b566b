//! What recording costs, beside Weston in the same run. `./dev bench [NAME]…` runs some or all.

mod clients;
mod peers;
mod rows;
mod table;
mod work;

use std::process::Command;

use peers::Place;

/// Where a benchmark runs: on this system, in a Debian sid root, or on both.
#[derive(Clone, Copy, PartialEq)]
enum Root {
    Host,
    Sid,
    Both,
}

type Bench = (&'static str, Root, fn(&Place));

/// Each runs in a process of its own, since a child's peak memory counts from its parent's.
const ONE_ROW: &str = "--row";

const BENCHES: &[Bench] = &[
    ("frames", Root::Both, rows::frames::small),
    ("vkcube", Root::Both, rows::frames::vkcube),
    ("radv", Root::Sid, rows::frames::small_on_radv),
    ("syscalls", Root::Host, rows::frames::system_calls),
    ("headless", Root::Host, rows::pixels::headless),
    // Weston 10's kiosk shell never answers this client's first frame callback.
    ("nested", Root::Sid, rows::pixels::nested_at_4k),
    ("timed", Root::Sid, rows::pixels::nested_with_timed_commits),
    ("senders", Root::Host, rows::requests::senders),
    ("windows", Root::Host, rows::growth::windows),
    ("surfaces", Root::Host, rows::growth::surfaces),
    ("clients", Root::Host, rows::growth::clients),
    ("length", Root::Host, rows::growth::frames),
    ("reading", Root::Host, rows::traces::reading),
    ("size", Root::Host, rows::traces::size),
    ("memory", Root::Host, rows::traces::memory),
    ("tail", Root::Host, rows::traces::tail),
    ("start", Root::Host, rows::requests::start),
    ("fast-clock", Root::Host, rows::frames::fast_clock),
    ("flood", Root::Host, rows::requests::flood),
    ("roundtrip", Root::Host, rows::requests::roundtrip),
];

fn main() {
    let args = Vec::from_iter(std::env::args().skip(1));
    if args.first().is_some_and(|arg| arg == clients::FLAG) {
        return clients::play(&args[1..]);
    }
    if let [flag, wanted] = &args[..]
        && flag == ONE_ROW
    {
        return BENCHES.iter().filter(|it| it.0 == wanted).for_each(|it| it.2(&Place::new()));
    }
    let has = |flag: &str| args.iter().any(|arg| arg == flag);
    let named = Vec::from_iter(args.iter().filter(|arg| !arg.starts_with('-')));
    let names = Vec::from_iter(BENCHES.iter().map(|(name, ..)| *name));
    assert!(named.iter().all(|it| names.contains(&it.as_str())), "choose among {names:?}");
    let chosen = |except| {
        let wanted = BENCHES.iter().filter(|(name, ..)| named.is_empty() || has(name));
        Vec::from_iter(wanted.filter(|(_, root, _)| *root != except))
    };
    let inside = has("--inside-sid");
    let (here, in_sid) = (chosen(if inside { Root::Host } else { Root::Sid }), chosen(Root::Host));
    if !here.is_empty() && !has("--only-sid") {
        table::heading(peers::weston_version());
        for (name, ..) in here {
            let row = Command::new(std::env::current_exe().unwrap()).args([ONE_ROW, name]).status();
            assert!(row.unwrap().success(), "`{name}` failed");
        }
    }
    if !in_sid.is_empty() && !inside && !has("--no-sid") {
        let mut again = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/in-sid"));
        again.args(["weston", "mesa-drm-shim", "--"]).arg(std::env::current_exe().unwrap());
        again.arg("--inside-sid").args(in_sid.iter().map(|(name, ..)| name));
        assert!(again.status().unwrap().success(), "it failed in the sid root; try --no-sid");
    }
}
