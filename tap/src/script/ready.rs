//! The ready scripts, which `--script` takes by name.

use super::Script;

macro_rules! ready {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../assets/scripts/", $name, ".toml")))),*]
    };
}

const READY: [(&str, &str); 6] =
    ready!["hide", "old-desktop", "out-of-date", "resize", "scale", "slow-start"];

impl Script {
    pub fn ready_names() -> impl Iterator<Item = &'static str> {
        READY.into_iter().map(|(name, _)| name)
    }

    /// The text of the ready script that has this name, or this file name.
    pub fn ready_text(name: &str) -> Option<&'static str> {
        let name = name.strip_suffix(".toml").unwrap_or(name).replace('_', "-");
        READY.into_iter().find(|(own, _)| own.eq_ignore_ascii_case(&name)).map(|(_, text)| text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_is_built_in() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../assets/scripts");
        for file in std::fs::read_dir(folder).unwrap() {
            let name = file.unwrap().file_name().into_string().unwrap();
            Script::parse(Script::ready_text(&name).expect(&name)).unwrap();
        }
    }
}
