//! The encodings in which boot scripts are saved.

use super::Mistake;

/// Undoes what editors do to text: byte-order marks, UTF-16, other line ends, no-break spaces.
pub(super) fn decode(file: &[u8]) -> Result<Vec<u8>, Mistake> {
    let text = match file {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0xff, 0, ..] => utf16(file, u16::from_le_bytes),
        [0, 1..=0xff, ..] => utf16(file, u16::from_be_bytes),
        _ => file.to_vec(),
    };
    let mut plain = Vec::with_capacity(text.len());
    let mut rest = &text[..];
    loop {
        let (byte, tail) = match rest {
            [] | [0x1a] => return Ok(plain),
            [b'\r', b'\r', b'\n', tail @ ..] | [b'\r', b'\n', tail @ ..] | [b'\r', tail @ ..] => {
                (b'\n', tail)
            }
            [0xc2, 0xa0, tail @ ..] => (b' ', tail),
            [0, ..] => {
                let line = plain.split(|&byte| byte == b'\n').count();
                return Err(Mistake::new(line, "this is not text; save the script as UTF-8"));
            }
            [byte, tail @ ..] => (*byte, tail),
        };
        plain.push(byte);
        rest = tail;
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
    String::from_utf16_lossy(&units).into_bytes()
}
