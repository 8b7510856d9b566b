//! How the program of `wsitrace run` ended. These make a saved trace fail as its run did.

mod exit;
mod hang;
mod progress;
mod timeout;

use super::Rule;

pub static RULES: &[&Rule] = &[&exit::CRASH, &exit::EXIT_STATUS, &timeout::RULE, &hang::RULE];
