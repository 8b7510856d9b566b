//! Turns the protocol XML that the wayland crates ship into the tables of `src/protocol.rs`.

use std::collections::BTreeSet;
use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use roxmltree::{Document, Node};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Where the XML is. Where two files define one name, the first wins.
const SOURCES: &[(&str, &str)] = &[
    ("wayland-client", "wayland.xml"),
    ("wayland-protocols", "protocols/stable"),
    ("wayland-protocols", "protocols/staging"),
    ("wayland-protocols", "protocols/unstable"),
    ("wayland-protocols-wlr", "wlr-protocols"),
    ("wayland-protocols-misc", "protocols"),
];

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let metadata = metadata(true).or_else(|_| metadata(false))?;
    let mut files = Vec::new();
    for (package, path) in SOURCES {
        collect_xml(&package_dir(&metadata, package)?.join(path), &mut files)?;
    }
    // No crate ships this one.
    files.push("../assets/wayland-drm.xml".into());
    println!("cargo::rerun-if-changed=../assets/wayland-drm.xml");
    let texts = files.iter().map(fs::read_to_string).collect::<std::io::Result<Vec<_>>>()?;
    let documents =
        texts.iter().map(|text| Ok(Document::parse(text)?)).collect::<Result<Vec<_>>>()?;
    let mut known = BTreeSet::new();
    let interfaces: Vec<Node> = documents
        .iter()
        .flat_map(|document| children(document.root_element(), "interface"))
        .filter(|interface| known.insert(name(*interface)))
        .collect();
    let out = PathBuf::from(env::var("OUT_DIR")?).join("protocols.rs");
    Ok(fs::write(out, generate(&interfaces, &known)?)?)
}

fn metadata(offline: bool) -> Result<serde_json::Value> {
    let output = Command::new(env::var("CARGO")?)
        .args(["metadata", "--format-version=1", "--filter-platform", &env::var("TARGET")?])
        .args(offline.then_some("--offline"))
        .output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn package_dir(metadata: &serde_json::Value, package: &str) -> Result<PathBuf> {
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let manifest = packages
        .rfind(|candidate| candidate["name"] == package)
        .and_then(|found| found["manifest_path"].as_str())
        .ok_or(format!("cargo does not list {package}"))?;
    Ok(Path::new(manifest).with_file_name(""))
}

fn collect_xml(path: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    if path.is_dir() {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        for entry in entries.collect::<Result<BTreeSet<_>>>()? {
            collect_xml(&entry, files)?;
        }
    } else if path.extension().is_some_and(|extension| extension == "xml") {
        files.push(path.to_owned());
    }
    Ok(())
}

fn children<'a>(node: Node<'a, 'a>, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(move |child| child.has_tag_name(tag))
}

fn name<'a>(node: Node<'a, 'a>) -> &'a str {
    node.attribute("name").unwrap_or_default()
}

fn camel_case(text: &str) -> String {
    let words = text.split('_').filter(|word| !word.is_empty());
    words.map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}

fn generate(interfaces: &[Node], known: &BTreeSet<&str>) -> Result<String> {
    let mut code = String::new();
    let mut ops = BTreeSet::new();
    let mut versioned = String::new();
    for &interface in interfaces {
        let title = name(interface);
        let version = interface.attribute("version").unwrap_or("1");
        let protocol = interface.parent().map_or("", name);
        let constant = title.to_uppercase();
        writeln!(code, "pub static {constant}: Interface = Interface {{")?;
        writeln!(code, "name: {title:?}, protocol: {protocol:?}, version: {version},")?;
        for tag in ["request", "event"] {
            writeln!(code, "{tag}s: &[")?;
            for message in children(interface, tag) {
                let mut op = camel_case(&format!("{title}_{}", name(message)));
                while !ops.insert(op.clone()) {
                    op += &camel_case(tag);
                }
                writeln!(code, "{},", message_spec(message, title, &op, known)?)?;
                if since(message) != "1" {
                    write!(versioned, "Op::{op},")?;
                }
            }
            writeln!(code, "],")?;
        }
        writeln!(code, "enums: &[")?;
        for node in children(interface, "enum") {
            writeln!(code, "{},", enum_spec(node))?;
        }
        writeln!(code, "] }};")?;
    }
    let sorted: Vec<_> = known.iter().map(|title| format!("&{}", title.to_uppercase())).collect();
    writeln!(code, "static BY_NAME: &[&Interface] = &[{}];", sorted.join(","))?;
    writeln!(code, "/// The bind, and the messages that need a version above 1.")?;
    writeln!(code, "pub const VERSIONED: &[Op] = &[Op::WlRegistryBind, {versioned}];")?;
    writeln!(code, "/// Every known request and event, for matching.")?;
    writeln!(code, "#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]")?;
    writeln!(code, "pub enum Op {{ Other, {} }}", Vec::from_iter(ops).join(","))?;
    Ok(code)
}

fn since<'a>(message: Node<'a, 'a>) -> &'a str {
    message.attribute("since").unwrap_or("1")
}

fn enum_spec(node: Node) -> String {
    let is_error = name(node) == "error";
    let entries = children(node, "entry").map(|entry| {
        let summary = entry.attribute("summary").filter(|_| is_error).unwrap_or_default();
        format!(
            "EnumEntry {{ value: {}, name: {:?}, summary: {:?} }},",
            entry.attribute("value").unwrap_or("0"),
            name(entry),
            Vec::from_iter(summary.split_whitespace()).join(" ")
        )
    });
    format!(
        "EnumSpec {{ name: {:?}, bitfield: {}, entries: &[{}] }}",
        name(node),
        node.attribute("bitfield") == Some("true"),
        String::from_iter(entries)
    )
}

fn message_spec(message: Node, owner: &str, op: &str, known: &BTreeSet<&str>) -> Result<String> {
    let mut args = String::new();
    let mut push = |name: &str, kind: &str, arg: Option<Node>| {
        let attribute = |key| arg.and_then(|arg| arg.attribute(key));
        let (interface, nullable) =
            (attribute("interface"), attribute("allow-null") == Some("true"));
        let values = attribute("enum").map(|path| path.split_once('.').unwrap_or((owner, path)));
        let interface = interface.filter(|title| known.contains(title));
        let interface =
            interface.map_or("None".into(), |it| format!("Some(&{})", it.to_uppercase()));
        write!(
            args,
            "ArgSpec {{ name: {name:?}, kind: ArgKind::{kind}, nullable: {nullable}, \
             interface: {interface}, values: {values:?} }},"
        )
    };
    let mut creates = false;
    for arg in children(message, "arg") {
        let kind = arg.attribute("type").ok_or("an argument has no type")?;
        creates |= kind == "new_id";
        if kind == "new_id" && !arg.has_attribute("interface") {
            // On the wire, an untyped id comes after its interface's name and version.
            push("interface", "String", None)?;
            push("version", "Uint", None)?;
        }
        push(name(arg), &camel_case(kind), Some(arg))?;
    }
    let (destructor, since) = (message.attribute("type") == Some("destructor"), since(message));
    Ok(format!(
        "MessageSpec {{ name: {:?}, op: Op::{op}, destructor: {destructor}, creates: {creates}, \
         since: {since}, args: &[{args}] }}",
        name(message)
    ))
}
