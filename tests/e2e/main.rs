//! End-to-end tests: the real command, real clients and a real driver.

mod support;

mod against;
mod api;
mod cli;
mod doctor;
mod drm_shim;
mod endings;
mod files;
mod goldens;
mod junit;
mod layers;
mod logs;
mod manual;
#[cfg(feature = "nested")]
mod nested;
mod packages;
mod perfetto;
mod real_programs;
mod recording;
mod reported_faults;
mod robustness;
mod scripts;
mod senders;
mod shrinking;
mod stats;
mod suite;
mod timeline;
mod wayland_rules;
mod x11;
