//! End-to-end tests: the real command, real clients and a real driver.

mod support;

mod cli;
mod doctor;
mod goldens;
mod layers;
mod perfetto;
mod stats;
mod timeline;
