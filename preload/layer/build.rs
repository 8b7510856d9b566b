fn main() {
    // The loader unloads a layer with its last instance, but the link, the numbering and the
    // interfaces that our proxies point to must last as long as the process.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rerun-if-changed=build.rs");
}
