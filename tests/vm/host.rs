//! Boots a guest, and is its hands and eyes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use serde_json::{Value, json};
use wsitrace_client::inspect::Picture;
use wsitrace_client::pattern::Pattern;

use crate::protocol::{Request, Screen};

/// How long the guest may be silent. Each of its own waits is shorter.
const PATIENCE: Duration = Duration::from_secs(900);

pub struct Machine {
    pub suite: &'static str,
    /// The guest's files. With none, it sees the host's, read-only.
    pub packages: &'static [&'static str],
    /// Filters for the guest's tests; `WSITRACE_GUEST_TESTS` replaces them.
    pub tests: &'static [&'static str],
}

struct Qemu(Child);

impl Drop for Qemu {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Machine {
    pub fn run(&self) {
        let out = Path::new(env!("CARGO_TARGET_TMPDIR")).join("vm").join(self.suite);
        let _ = fs::remove_dir_all(&out);
        fs::create_dir_all(&out).unwrap();
        fs::write(out.join("script"), self.script()).unwrap();

        let sockets = tempfile::tempdir().unwrap();
        let port = sockets.path().join("port");
        let listener = UnixListener::bind(&port).unwrap();
        let mut qemu = Qemu(self.qemu(&out, &port).spawn().expect("QEMU is not installed"));
        // QEMU has connected by the time that it answers.
        qemu.execute("qmp_capabilities", json!({}));
        qemu.serve(listener.accept().unwrap().0, &out);

        let read = |name| {
            String::from_utf8_lossy(&fs::read(out.join(name)).unwrap_or_default()).into_owned()
        };
        println!("{}Screendumps and traces are in {}", read("tests.log"), out.display());
        assert_eq!(read("status").trim(), "0", "the guest's console:\n{}", read("console.log"));
        assert!(!read("tests.log").contains("running 0 tests"));
    }

    fn prepare(&self) -> PathBuf {
        let home = || Path::new(&env::var_os("HOME").unwrap()).join(".cache");
        let cache = env::var_os("XDG_CACHE_HOME").map_or_else(home, PathBuf::from);
        let files = cache.join("wsitrace").join(self.suite);
        let mut prepare = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vm/prepare"));
        let status = prepare.arg(self.suite).arg(&files).args(self.packages).status();
        assert!(status.unwrap().success(), "cannot fetch Debian {}", self.suite);
        files
    }

    fn script(&self) -> String {
        let us = env::current_exe().unwrap();
        let us = us.strip_prefix(build_folder()).unwrap().display();
        let tests = env::var("WSITRACE_GUEST_TESTS").unwrap_or_else(|_| self.tests.join(" "));
        // Where EGL finds no driver, the backend falls back to pixman, as it would for a user.
        let (suite, no_egl) = (self.suite, self.packages.is_empty());
        let hide = "export __EGL_VENDOR_LIBRARY_FILENAMES=/none LIBGL_DRIVERS_PATH=/none";
        format!(
            "export WSITRACE_GUEST={suite}\n{}\n{}\n\
             /run/build/{us} --ignored --test-threads=1 --nocapture {tests} >/run/out/tests.log 2>&1\n",
            if no_egl { hide } else { "" },
            include_str!("guest/setup.sh"),
        )
    }

    fn qemu(&self, out: &Path, port: &Path) -> Command {
        let files = self.prepare();
        let root = if self.packages.is_empty() { "/".into() } else { files.join("root") };
        let quoted = |path: &Path| path.to_str().unwrap().replace(',', ",,");
        let mut qemu = Command::new("qemu-system-x86_64");
        // Never KVM: CI machines seldom have it, and one kind of timing is enough to hold under.
        qemu.args(["-accel", "tcg,thread=multi", "-cpu", "Nehalem", "-smp", "2", "-m", "2G"]);
        qemu.args(["-nodefaults", "-no-reboot", "-display", "none", "-qmp", "stdio"]);
        qemu.args(["-chardev", &format!("socket,id=host,path={}", quoted(port))]);
        for device in [
            "virtio-gpu-pci,xres=800,yres=600",
            "virtio-keyboard-pci",
            "virtio-tablet-pci",
            "virtio-serial-pci",
            "virtserialport,chardev=host,name=host",
        ] {
            qemu.args(["-device", device]);
        }
        for (tag, path, access) in [
            ("root", root.as_path(), ",readonly=on,multidevs=remap"),
            ("build", build_folder(), ",readonly=on"),
            ("out", out, ""),
        ] {
            let path = quoted(path);
            qemu.args([
                "-virtfs",
                &format!("local,path={path},mount_tag={tag},security_model=none{access}"),
            ]);
        }
        qemu.arg("-serial").arg(format!("file:{}", out.join("console.log").display()));
        qemu.arg("-kernel").arg(files.join("vmlinuz")).arg("-initrd").arg(files.join("initrd"));
        qemu.args(["-append", "console=ttyS0 quiet panic=-1 mitigations=off"]);
        qemu.stdin(Stdio::piped()).stdout(Stdio::piped());
        qemu
    }
}

fn build_folder() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_wsitrace")).parent().unwrap()
}

impl Qemu {
    fn execute(&mut self, command: &str, arguments: Value) {
        let request = json!({ "execute": command, "arguments": arguments });
        writeln!(self.0.stdin.as_mut().unwrap(), "{request}").unwrap();
        // Unbuffered, so that nothing after the answer is lost.
        let lines = BufReader::with_capacity(1, self.0.stdout.as_mut().unwrap()).lines();
        let mut messages = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
        let answer = messages.find(|it| it.get("return").or(it.get("error")).is_some());
        assert!(
            answer.as_ref().is_some_and(|it| it.get("return").is_some()),
            "{request}: {answer:?}"
        );
    }

    /// Returns when the guest has gone, or has been silent for too long.
    fn serve(&mut self, port: UnixStream, out: &Path) {
        port.set_read_timeout(Some(PATIENCE)).unwrap();
        for line in BufReader::new(&port).lines().map_while(Result::ok) {
            let answer = match serde_json::from_str(&line).unwrap() {
                Request::Input(events) => {
                    self.execute("input-send-event", json!({ "events": events }));
                    Value::Null
                }
                Request::Look(name) => {
                    let file = out.join(name).with_extension("png");
                    self.execute("screendump", json!({ "filename": file, "format": "png" }));
                    json!(recognise(&Picture::load(&file).unwrap()))
                }
            };
            (&port).write_all(format!("{answer}\n").as_bytes()).unwrap();
        }
    }
}

fn recognise(screen: &Picture) -> Screen {
    let lit = screen.window();
    let size = lit.size;
    match lit.frame() {
        Some(frame) if lit.compare(Pattern { frame, extent: size }).1 == 0 => {
            Screen::Frame { number: frame, size }
        }
        _ if size == [0, 0] => Screen::Black { size: screen.size },
        // The last row of text may end above the screen's edge.
        None if size[0] == screen.size[0] && size[1] > screen.size[1] * 9 / 10 => Screen::Console,
        _ => Screen::Other { size },
    }
}
