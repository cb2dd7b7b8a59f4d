//! Reads a block of delimited text in which every cell is a finite number. Anything else is left to Python, which
//! is slower but says what is wrong and where.

use lexical_parse_float::{FromLexicalWithOptions, Options, format::STANDARD};
use std::thread;

const MOST_THREADS: usize = 8;
/// In bytes.
const WORTH_A_THREAD: usize = 1 << 20;

/// The rest of `text` after the blanks at its start. A delimiter is no blank, unless it is the space.
fn trimmed(text: &[u8], delimiter: u8) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ' || byte == b'\t' && delimiter != b'\t').count()..]
}

fn is_end(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// `width` columns from the lines after the first `skip`. A long text is cut at line ends and read on several threads.
pub fn columns(mut text: &[u8], skip: usize, delimiter: u8, mark: u8, width: usize) -> Option<Vec<Vec<f64>>> {
    for _ in 0..skip {
        let end = text.iter().position(is_end)?;
        text = &text[end + if text[end..].starts_with(b"\r\n") { 2 } else { 1 }..];
    }
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
    let (size, mut parts) = (text.len().div_ceil(threads).max(WORTH_A_THREAD), Vec::new());
    while let Some(end) = text.get(size..).and_then(|rest| rest.iter().position(is_end)) {
        parts.push(text.split_off(..=size + end)?);
    }
    parts.push(text);
    let read = |part: &[u8]| rows(part, delimiter, mark, width);
    thread::scope(|scope| {
        let spawn = |&part| (part, thread::Builder::new().spawn_scoped(scope, move || read(part)));
        let others: Vec<_> = parts[1..].iter().map(spawn).collect();
        let mut columns = read(parts[0])?;
        for (part, helper) in others {
            let more = helper.map_or_else(|_| read(part), |helper| helper.join().ok().flatten())?;
            columns.iter_mut().zip(more).for_each(|(column, more)| column.extend(more));
        }
        Some(columns)
    })
}

fn rows(mut text: &[u8], delimiter: u8, mark: u8, width: usize) -> Option<Vec<Vec<f64>>> {
    let options = Options::builder().decimal_point(mark).build().ok()?;
    let rows = text.len() / text.iter().position(is_end).unwrap_or(text.len()).max(2 * width);
    let mut columns: Vec<_> = (0..width).map(|_| Vec::with_capacity(rows + rows / 4)).collect();
    loop {
        text = trimmed(text, delimiter);
        if text.first().is_some_and(is_end) {
            text = &text[1..];
            continue;
        }
        if text.is_empty() {
            return Some(columns);
        }
        for (index, column) in columns.iter_mut().enumerate() {
            let (value, length) = f64::from_lexical_partial_with_options::<STANDARD>(text, &options).ok()?;
            let rest = trimmed(&text[length..], delimiter);
            let separated =
                if delimiter == b' ' { rest.len() + length < text.len() } else { rest.first() == Some(&delimiter) };
            if !value.is_finite() || length == 0 || index + 1 < width && !separated {
                return None;
            }
            column.push(value);
            text = if separated && delimiter != b' ' { trimmed(&rest[1..], delimiter) } else { rest };
        }
        if text.first().is_some_and(|byte| !is_end(byte)) {
            return None;
        }
    }
}
