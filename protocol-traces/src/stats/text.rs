//! Statistics for people. The alternate form (`{:#}`) has bold headings.

use std::fmt::{self, Display, Formatter};

use anstyle::Style;

use super::{Spread, Stats, SurfaceStats};
use crate::text::{count, duration, size};

impl Display for Stats {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let bold = if f.alternate() { Style::new().bold() } else { Style::new() };
        write!(f, "{} in {}", count(self.records, "record"), duration(self.duration_ns))?;
        match self.refreshes {
            0 => writeln!(f)?,
            1 => writeln!(f, ", 1 refresh")?,
            refreshes => writeln!(f, ", {refreshes} refreshes")?,
        }
        if self.surfaces.is_empty() {
            writeln!(f, "No surface committed a buffer.")?;
        }
        for surface in &self.surfaces {
            writeln!(f, "\n{bold}{}{bold:#}", heading(surface))?;
            frames(f, surface)?;
            let rows = [
                ("frame time", surface.frame_time),
                ("present to commit", surface.present_to_commit),
                ("commit to screen", surface.commit_to_screen),
            ];
            table(f, rows.into_iter().filter_map(|(name, it)| Some((name, it?))).collect())?;
        }
        if self.unlisted_surfaces > 0 {
            writeln!(f, "\n{} with fewer frames", count(self.unlisted_surfaces, "more surface"))?;
        }
        if !self.calls.is_empty() {
            let is_vulkan = |name: &&str| name.starts_with("vk");
            let apis = match (self.calls.keys().any(is_vulkan), self.calls.keys().all(is_vulkan)) {
                (_, true) => "Vulkan",
                (true, false) => "Vulkan and EGL",
                (false, false) => "EGL",
            };
            writeln!(f, "\n{bold}{apis} calls{bold:#}")?;
        }
        let mut calls = Vec::from_iter(self.calls.iter().map(|(name, spread)| (*name, *spread)));
        calls.sort_by_key(|(_, spread)| std::cmp::Reverse(spread.count));
        table(f, calls)
    }
}

fn heading(surface: &SurfaceStats) -> String {
    let parts = [
        Some(format!("c{} wl_surface#{}", surface.client, surface.id)),
        surface.title.as_ref().map(|title| format!("{title:?}")),
        surface.size.map(size),
        surface.present_mode.clone(),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn frames(f: &mut Formatter<'_>, it: &SurfaceStats) -> fmt::Result {
    let rate = |rate: Option<f64>| rate.map_or(String::new(), |it| format!(" ({it:.1} a second)"));
    write!(f, "  {}{}", count(it.frames, "frame"), rate(it.frames_per_second))?;
    let unknown = it.frames - it.shown - it.discarded;
    if unknown == it.frames {
        return writeln!(f, "; the trace does not say which were shown");
    }
    write!(f, ": {} shown{}, {} discarded", it.shown, rate(it.shown_per_second), it.discarded)?;
    if unknown > 0 { writeln!(f, ", {unknown} not known") } else { writeln!(f) }
}

fn table(f: &mut Formatter<'_>, rows: Vec<(&str, Spread)>) -> fmt::Result {
    let Some(width) = rows.iter().map(|(name, _)| name.len()).max() else { return Ok(()) };
    writeln!(f, "  {:width$}    count   median      95%      99%  longest", "ms")?;
    for (name, it) in rows {
        write!(f, "  {name:width$} {:8}", it.count)?;
        for ns in [it.median_ns, it.p95_ns, it.p99_ns, it.max_ns] {
            write!(f, " {:8.2}", ns as f64 / 1e6)?;
        }
        writeln!(f)?;
    }
    Ok(())
}
