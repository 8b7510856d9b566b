//! End-to-end tests: the real command, real clients and a real driver.

mod support;

mod api;
mod cli;
mod doctor;
mod goldens;
mod layers;
#[cfg(feature = "nested")]
mod nested;
mod logs;
mod perfetto;
mod stats;
mod timeline;
mod wayland_rules;
