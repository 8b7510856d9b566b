fn main() {
    // The loader unloads a layer with its last instance, but libwayland may still hold events that
    // point to our interfaces.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rerun-if-changed=build.rs");
}
