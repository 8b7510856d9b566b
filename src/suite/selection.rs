//! Which scenarios run: filters and shards.

use std::str::FromStr;

use anyhow::{Result, ensure};
use wsitrace_client::scenarios::{self, Scenario};

/// Part `index` of `count`, counted from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/');
        let parsed = numbers.and_then(|(k, n)| Some((k.parse().ok()?, n.parse().ok()?)));
        match parsed {
            Some((index, count)) if (1..=count).contains(&index) => Ok(Self { index, count }),
            _ => Err("expected K/N, with K from 1 to N"),
        }
    }
}

impl Shard {
    pub const WHOLE: Self = Self { index: 1, count: 1 };

    /// Deals the items out in turn, so that neighbours, which cost about the same, are spread.
    pub fn pick<T>(self, items: Vec<T>) -> Vec<T> {
        items.into_iter().skip(self.index - 1).step_by(self.count).collect()
    }
}

/// The scenarios whose names contain one of `filters`, or all. A filter that finds none is a typo.
pub fn matching(filters: &[String]) -> Result<Vec<Scenario>> {
    let mut all = scenarios::all();
    let finds = |filter: &String, it: &Scenario| it.name.contains(&filter.to_lowercase());
    for filter in filters {
        ensure!(
            all.iter().any(|scenario| finds(filter, scenario)),
            "no scenario's name contains {filter:?}; `wsitrace suite --list` gives the names"
        );
    }
    all.retain(|it| filters.is_empty() || filters.iter().any(|filter| finds(filter, it)));
    Ok(all)
}
