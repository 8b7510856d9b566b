//! Other people's programs, and what they should show.

use std::io::Cursor;
use std::path::Path;
use std::process::Command;

/// mpv on Vulkan, playing a test picture.
pub fn mpv(options: &[&str]) -> Vec<String> {
    // mpv takes a software device only by name.
    let info = Command::new("vulkaninfo")
        .arg("--summary")
        .env_remove("DISPLAY")
        .env_remove("WAYLAND_DISPLAY")
        .output();
    let info = String::from_utf8(info.unwrap().stdout).unwrap();
    let name = info
        .lines()
        .find_map(|line| Some(line.trim().strip_prefix("deviceName")?.split_once("= ")?.1));
    let device = format!("--vulkan-device={}", name.unwrap());
    let fixed = [
        "mpv",
        "--no-config",
        "--vo=gpu",
        "--gpu-api=vulkan",
        "--gpu-context=waylandvk",
        "--gpu-sw",
    ];
    let rest = [&device, "--framedrop=no", "--osc=no", "av://lavfi:testsrc"];
    fixed.iter().chain(options).chain(&rest).map(|word| word.to_string()).collect()
}

/// vkcube draws a cube with blue-green faces on dark grey.
#[track_caller]
pub fn assert_shows_cube(screenshot: &Path) {
    let mut png =
        png::Decoder::new(Cursor::new(std::fs::read(screenshot).unwrap())).read_info().unwrap();
    let mut rgba = vec![0; png.output_buffer_size().unwrap()];
    png.next_frame(&mut rgba).unwrap();
    let count = |test: fn(&[u8]) -> bool| rgba.chunks(4).filter(|pixel| test(pixel)).count();
    let grey = count(|pixel| pixel[0] > 40 && pixel[..3] == [pixel[0]; 3]);
    let faces = count(|pixel| pixel[2].saturating_sub(pixel[0]) > 20);
    assert!(grey > 100_000 && faces > 5000, "{grey} grey pixels and {faces} of the cube");
}
