//! Lines of text in UTF-8, or in the UTF-16 that Windows PowerShell writes.

use std::io::{self, BufRead};

/// Gives each line as soon as it has come. A byte order mark stays at the start of the first.
pub fn of(mut input: impl BufRead) -> impl Iterator<Item = io::Result<String>> {
    // UTF-8 has neither of the bytes of UTF-16's byte order mark.
    let unit: Option<fn([u8; 2]) -> u16> = match input.fill_buf() {
        Ok([0xff, ..]) => Some(u16::from_le_bytes),
        Ok([0xfe, ..]) => Some(u16::from_be_bytes),
        _ => None,
    };
    std::iter::from_fn(move || {
        let line = match unit {
            Some(unit) => wide_line(&mut input, unit),
            None => narrow_line(&mut input),
        };
        line.map(|line| Some(line).filter(|line| !line.is_empty())).transpose()
    })
}

fn narrow_line(input: &mut impl BufRead) -> io::Result<String> {
    let mut bytes = Vec::new();
    input.read_until(b'\n', &mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn wide_line(input: &mut impl BufRead, unit: fn([u8; 2]) -> u16) -> io::Result<String> {
    let mut units = Vec::new();
    while units.last() != Some(&b'\n'.into()) && !input.fill_buf()?.is_empty() {
        let mut bytes = [0; 2];
        input.read_exact(&mut bytes)?;
        units.push(unit(bytes));
    }
    Ok(String::from_utf16_lossy(&units))
}
