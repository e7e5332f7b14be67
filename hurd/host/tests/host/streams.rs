//! The guest's output.

use std::io::Write;

use machvm_hurd::wire::frames::{CONSOLE, STANDARD_ERROR, STANDARD_OUTPUT, frame};
use machvm_hurd::{Console, Output};

#[test]
fn streams_come_apart_wherever_the_frames_are_cut() {
    let long: Vec<u8> = (0..=255).cycle().take(70_000).collect();
    let frames = [
        frame(CONSOLE, &long),
        frame(STANDARD_OUTPUT, &long),
        frame(STANDARD_ERROR, b"\x01\0\0error"),
        frame(CONSOLE, b"booted"),
    ];
    for size in [1, 2, 4096, 1 << 20] {
        let (mut output, mut error, console) = (Vec::new(), Vec::new(), Console::default());
        let mut writer = Output::new(&mut output, &mut error, console.clone());
        frames.concat().chunks(size).for_each(|piece| writer.write_all(piece).unwrap());
        assert_eq!((&output, &error[..]), (&long, &b"\x01\0\0error"[..]));
        assert_eq!(console.contents(), [&long[70_006 - (16 << 10)..], b"booted"].concat());
    }
}
