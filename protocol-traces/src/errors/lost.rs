//! The lines that say a connection has failed, but give no object and no code.

/// What such a line shows.
#[derive(Debug, PartialEq)]
pub struct Trouble {
    pub what: &'static str,
    pub cause: &'static str,
    /// Empty if only a full log can tell.
    pub cure: &'static str,
    pub is_fatal: bool,
    /// Of several lines about one failure, the one with the highest says most.
    pub detail: u8,
}

const PROTOCOL: Trouble = Trouble {
    what: "the connection ended with a fatal protocol error, but the text has no object or code, \
        so a full log is needed",
    cause: "The compositor refused a request and closed the connection. libwayland prints which, \
        just before this line, but toolkits often hide that.",
    cure: "",
    is_fatal: true,
    detail: 1,
};
const CLOSED: Trouble = Trouble {
    what: "the connection to the compositor was lost, and the text does not say why",
    cause: "The compositor crashed or quit, or it dropped the client: for a protocol error that \
        the client never read, or because the client left its events unread. The compositor's \
        own log tells which.",
    detail: 0,
    ..PROTOCOL
};
const INVALID: Trouble = Trouble {
    what: "the connection ended with a fatal error over an invalid object or argument, but the \
        text does not name it, so a full log is needed",
    cause: "One side could not make sense of a message. Usually it named an object that was \
        already destroyed, such as a surface that a driver still drew to.",
    ..PROTOCOL
};
const FULL: Trouble = Trouble {
    what: "the connection ended because its buffer was full",
    cause: "One side stopped reading while the other went on sending. Usually the program was \
        blocked, as in a swap on a hidden window, while input events piled up.",
    cure: "Keep dispatching events while the program waits, and send in smaller bursts.",
    detail: 2,
    ..PROTOCOL
};
const DESCRIPTORS: Trouble = Trouble {
    what: "the connection ended because a file descriptor could not be passed",
    cause: "A process has run out of descriptors, usually by leaking buffers or fences, or it \
        closed one that was still to be sent.",
    cure: "Watch /proc/PID/fd of the program and of the compositor for a count that grows.",
    detail: 2,
    ..PROTOCOL
};
const STALE_OBJECT: Trouble = Trouble {
    what: "a message named an object that its receiver does not have",
    cause: "The object was already destroyed, or its id now belongs to another.",
    cure: "Destroy an object only when no thread, and no driver, can still use it.",
    detail: 2,
    ..PROTOCOL
};
const MALFORMED: Trouble = Trouble {
    what: "a message could not be decoded",
    cause: "The two sides were built from different XML, or something else wrote to the socket.",
    detail: 2,
    ..PROTOCOL
};
const NULL_ARGUMENT: Trouble = Trouble {
    what: "a message had null for an argument that may not be null",
    cause: "The sender used an object that it had not made yet, or a global that was not offered.",
    cure: "Check the argument that the line names, counting from 0.",
    detail: 2,
    ..PROTOCOL
};
const NEW_EVENT: Trouble = Trouble {
    what: "an event came that the client has no handler for",
    cause: "The client bound a higher version than its code implements, or the compositor sent an \
        event that is too new for the version that was bound.",
    cure: "Bind the lower of the offered version and the one that the program implements.",
    detail: 2,
    ..PROTOCOL
};
const QUEUE: Trouble = Trouble {
    what: "an event queue was destroyed before its objects",
    cause: "Usually EGL or Vulkan was shut down while a surface or a buffer of theirs was alive.",
    cure: "Destroy swapchains and EGL surfaces before their device or display.",
    is_fatal: false,
    detail: 0,
};
const DEAD_QUEUE: Trouble = Trouble { is_fatal: true, detail: 2, ..QUEUE };
const LEFT: Trouble = Trouble {
    what: "the compositor lost its connection to a client",
    cause: "The client exited or crashed with events still unread.",
    is_fatal: false,
    ..CLOSED
};

/// libwayland's own lines, on either side. Every part must be in the line.
const LIBWAYLAND: &[(&[&str], &Trouble)] = &[
    (&["unknown object (", "), message "], &STALE_OBJECT),
    (&["invalid object (", "), message "], &STALE_OBJECT),
    (&["not a valid new object id ("], &MALFORMED),
    (&["message too short, ", "object ("], &MALFORMED),
    (&["message too short, invalid header"], &MALFORMED),
    (&["string not nul-terminated, message "], &MALFORMED),
    (&["file descriptor expected, object ("], &DESCRIPTORS),
    (&["error marshalling arguments for ", "dup failed"], &DESCRIPTORS),
    (&["request could not be marshaled: can't send file descriptor"], &DESCRIPTORS),
    (&["error marshalling arguments for ", "null value passed"], &NULL_ARGUMENT),
    (&["received on non-nullable type, message "], &NULL_ARGUMENT),
    (&["interface '", "' has no event "], &NEW_EVENT),
    (&["listener function for opcode ", " is NULL"], &NEW_EVENT),
    (&["Data too big for buffer ("], &FULL),
    (&["failed to flush client connection"], &LEFT),
    (&["failed to read client connection"], &LEFT),
    (&["error in client communication"], &PROTOCOL),
    (&["Tried to add event to destroyed queue"], &DEAD_QUEUE),
    (&["destroyed while proxies still attached"], &QUEUE),
    (&["wl_display@1.error("], &PROTOCOL),
    (&["wl_display#1.error("], &PROTOCOL),
];

/// What toolkits print when a call on the connection fails. Most add the `errno`.
const TOOLKITS: &[&str] = &[
    // GDK
    ") dispatching to Wayland display",
    "Error flushing display:",
    "Error reading events from display:",
    "Lost connection to Wayland compositor",
    // Qt
    "The Wayland connection experienced a fatal error",
    "The Wayland connection broke",
    // SDL
    "Wayland display connection closed by server",
    // Firefox and Chromium
    "Wayland protocol error:",
    "Fatal Wayland communication error",
    // Xwayland
    "failed to dispatch Wayland events",
    "failed to read Wayland events",
    "failed to write to Xwayland fd",
    // mpv
    "Error occurred on the display fd",
];

/// As libwayland and wayland-rs print them, but too common to mean Wayland outside its log.
const IN_A_LOG: &[&str] = &["Error sending request", "Error marshalling request", "Io error: "];

/// Each `errno` by number, and by its text in English and some other languages.
const ERRNOS: &[(u32, &[&str], &Trouble)] = &[
    (71, &["Protocol error", "Protokollfehler", "de protoco", "di protocollo"], &PROTOCOL),
    (22, &["Invalid argument"], &INVALID),
    (11, &["Resource temporarily unavailable"], &FULL),
    (24, &["Too many open files"], &DESCRIPTORS),
    (109, &["Too many references"], &DESCRIPTORS),
    (9, &["Bad file descriptor"], &DESCRIPTORS),
    (32, &["Broken pipe"], &CLOSED),
    (104, &["Connection reset by peer"], &CLOSED),
];

/// `in_log` says that Wayland messages came before the line.
pub fn find(line: &str, in_log: bool) -> Option<&'static Trouble> {
    let has = |part: &&str| line.contains(part);
    if let Some((_, trouble)) = LIBWAYLAND.iter().find(|(parts, _)| parts.iter().all(has)) {
        return Some(trouble);
    }
    let by_errno = || {
        let known = ERRNOS.iter().find(|(number, texts, _)| {
            texts.iter().any(has) || line.contains(&format!("Error {number} ("))
        });
        known.map(|(.., trouble)| *trouble)
    };
    if TOOLKITS.iter().any(has) {
        let says_protocol = line.contains("protocol error");
        return by_errno().or(Some(if says_protocol { &PROTOCOL } else { &CLOSED }));
    }
    // Any other program's `perror` after a call that reads or writes the connection.
    let calls =
        ["wl_display_dispatch", "wl_display_roundtrip", "wl_display_flush", "wl_display_read"];
    let ends_in_errno = line.trim_end_matches([' ', '.', ')', '"']).ends_with("Protocol error");
    let names_wayland =
        has(&"ayland socket") || has(&"ayland") && (ends_in_errno || has(&"(os error 71)"));
    let follows_log = in_log && (IN_A_LOG.iter().any(has) || has(&"(os error 71)"));
    (calls.iter().any(has) || names_wayland || follows_log).then(by_errno).flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_toolkits_line_is_told_by_its_errno() {
        for (line, trouble) in [
            ("Gdk-Message: Error 71 (协议错误) dispatching to Wayland display.", &PROTOCOL),
            ("Gdk-Message: Error 22 (Invalid argument) dispatching to Wayland display.", &INVALID),
            ("Gdk-Message: Error flushing display: Resource temporarily unavailable", &FULL),
            ("Gdk-Message: Lost connection to Wayland compositor.", &CLOSED),
            ("The Wayland connection experienced a fatal error: Protokollfehler", &PROTOCOL),
            ("The Wayland connection experienced a fatal error: Bad file descriptor", &DESCRIPTORS),
            ("ERROR: Wayland display connection closed by server (fatal)", &CLOSED),
            ("wl_display_roundtrip: Protocol error", &PROTOCOL),
            ("gnome-shell[9]: WL: error in client communication (pid 12)", &PROTOCOL),
            ("[wayland] unknown object (30), message attach(?oii)", &STALE_OBJECT),
            ("listener function for opcode 4 of wl_output is NULL", &NEW_EVENT),
        ] {
            assert_eq!(find(line, false), Some(trouble), "{line}");
        }
    }

    #[test]
    fn other_failures_are_not_waylands() {
        for line in [
            "ssh: read failed: Protocol error",
            "Io error: Broken pipe (os error 32)",
            "#3 0x7f00 in wl_display_dispatch_queue () from libwayland-client.so.0",
            "Using the Wayland backend",
            "wayland: Protocol error handler installed",
        ] {
            assert_eq!(find(line, false), None, "{line}");
        }
        assert_eq!(find("Io error: Broken pipe (os error 32)", true), Some(&CLOSED));
    }
}
