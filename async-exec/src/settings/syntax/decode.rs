//! From the bytes that an editor saved to text.

use async_exec_runtime::integration::error;

use crate::Error;

/// What is not UTF-8 becomes U+FFFD, which is harmless in comments and refused in our values. With
/// `is_latin_1`, such a line is read in that code page, as Java defines for properties.
pub(super) fn text(bytes: &[u8], is_latin_1: bool) -> Result<String, Error> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(error("it is saved as UTF-32. Save it as UTF-8"));
        }
        // With no mark, the first character tells: every format starts with an ASCII one.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf_16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf_16(bytes, u16::from_be_bytes)?,
        _ => {
            let bytes = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes);
            let lines = bytes.split_inclusive(|&byte| byte == b'\n');
            lines.fold(String::with_capacity(bytes.len()), |mut text, line| {
                match str::from_utf8(line) {
                    Ok(line) => text.push_str(line),
                    Err(_) if is_latin_1 => text.extend(line.iter().copied().map(char::from)),
                    Err(_) => text.push_str(&String::from_utf8_lossy(line)),
                }
                text
            })
        }
    };
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\x1A');
    if text.contains('\0') {
        return Err(error("it holds a NUL, so it is not a text file. Save it as UTF-8 text"));
    }
    // Files that were joined have a byte-order mark at the start of a line.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{FEFF}", "\n"))
}

fn utf_16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(error("it is UTF-16 and ends in the middle of a character. Save it again"));
    };
    let chars = char::decode_utf16(pairs.iter().copied().map(unit));
    Ok(chars.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
}
