//! Headless Chromium, driven over its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use super::Sandbox;

const FLAGS: [&str; 9] = [
    "--headless",
    "--remote-debugging-pipe",
    "--window-size=1400,900",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
];

pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    last_id: u64,
    loaded: bool,
    /// Exceptions, logged errors, and requests for anything but the page itself.
    pub complaints: Vec<Value>,
}

impl Browser {
    /// `CHROMIUM` names the program, if it is not `chromium`.
    pub fn open(sandbox: &Sandbox, page: &Path) -> Self {
        let mut command = Command::new("sh");
        // Chromium takes commands on descriptor 3, and answers on 4.
        command.args([
            "-c",
            r#"exec "${CHROMIUM:-chromium}" "$@" 3<&0 4>&1 <&- >/dev/null 2>&1"#,
            "sh",
        ]);
        command.args(FLAGS).arg(format!("--user-data-dir={}", sandbox.path("browser").display()));
        command.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let (session, complaints) = (None, Vec::new());
        let mut browser = Self { child, replies, session, last_id: 0, loaded: false, complaints };
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": target["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        for domain in ["Runtime", "Log", "Network", "Page"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.loaded = false;
        browser.call("Page.navigate", json!({ "url": format!("file://{}", page.display()) }));
        while !browser.loaded {
            browser.receive();
        }
        browser
    }

    /// The value of an expression, once the page has drawn what it owes.
    #[track_caller]
    pub fn eval(&mut self, expression: &str) -> Value {
        let expression =
            format!("new Promise(requestAnimationFrame).then(async () => ({expression}))");
        let options =
            json!({ "expression": expression, "awaitPromise": true, "returnByValue": true });
        let mut reply = self.call("Runtime.evaluate", options);
        assert!(reply["exceptionDetails"].is_null(), "{reply:#}");
        reply["result"]["value"].take()
    }

    #[track_caller]
    pub fn text(&mut self, selector: &str) -> String {
        let text = self.eval(&format!("document.querySelector({selector:?}).innerText"));
        text.as_str().unwrap().into()
    }

    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        let middle = self.middle(selector);
        self.click_at(middle);
    }

    pub fn middle(&mut self, selector: &str) -> [f64; 2] {
        let area = self.eval(&format!(
            "document.querySelector({selector:?}).getBoundingClientRect().toJSON()"
        ));
        [("x", "width"), ("y", "height")]
            .map(|(from, size)| area[from].as_f64().unwrap() + area[size].as_f64().unwrap() / 2.0)
    }

    pub fn click_at(&mut self, [x, y]: [f64; 2]) {
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    pub fn press(&mut self, key: &str) {
        for kind in ["keyDown", "keyUp"] {
            self.call("Input.dispatchKeyEvent", json!({ "type": kind, "key": key }));
        }
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut command = json!({ "id": self.last_id, "method": method, "params": params });
        if let Some(session) = &self.session {
            command["sessionId"] = session.clone();
        }
        let sent = write!(self.child.stdin.as_ref().unwrap(), "{command}\0");
        sent.expect("this test needs Chromium");
        loop {
            let mut reply = self.receive();
            if reply["id"] == self.last_id {
                assert!(reply["error"].is_null(), "{method}: {reply}");
                return reply["result"].take();
            }
        }
    }

    fn receive(&mut self) -> Value {
        let mut bytes = Vec::new();
        self.replies.read_until(0, &mut bytes).unwrap();
        assert!(bytes.pop().is_some(), "this test needs Chromium, which is missing or has ended");
        let message: Value = serde_json::from_slice(&bytes).unwrap();
        match message["method"].as_str().unwrap_or_default() {
            "Page.loadEventFired" => self.loaded = true,
            "Network.requestWillBeSent" if message["params"]["type"] == "Document" => {}
            "Network.requestWillBeSent" | "Runtime.exceptionThrown" => {
                self.complaints.push(message.clone());
            }
            "Log.entryAdded" if message["params"]["entry"]["level"] == "error" => {
                self.complaints.push(message.clone());
            }
            _ => {}
        }
        message
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // It ends, with all its processes, once its pipe is closed; `wait` closes that.
        let _ = self.child.wait();
    }
}
