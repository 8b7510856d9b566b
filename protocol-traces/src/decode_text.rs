//! Text files as people save them: gzipped, in UTF-8, UTF-16 or a legacy code page, with a
//! byte-order mark, and with any line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

/// The bytes of a line that are kept. No Wayland message is longer than 64 KiB.
pub(crate) const MAX_LINE: usize = 128 << 10;

type Input<'a> = Box<dyn Read + Send + 'a>;

/// A whole file as UTF-8, each line ended by `\n`. More than `limit` bytes of text are an error.
pub fn read_text(input: impl Read + Send, limit: usize) -> io::Result<String> {
    let mut lines = Lines::new(input)?;
    lines.max_line = limit;
    let mut text = String::new();
    while let Some(line) = lines.next_line()? {
        if line.cut || text.len() + line.text.len() > limit {
            return Err(io::Error::other(format!("it is larger than {} KiB", limit >> 10)));
        }
        text += &line.text;
        text.push('\n');
    }
    Ok(text)
}

/// One line, without its end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Line {
    /// From 1. The pieces of a line that was cut share a number.
    pub number: u64,
    pub text: String,
    /// It was not UTF-8, and was read as Windows-1252.
    pub legacy: bool,
    /// It goes on past [`MAX_LINE`], in the next piece.
    pub cut: bool,
}

/// Reads lines in constant memory.
pub(crate) struct Lines<'a> {
    input: BufReader<Input<'a>>,
    max_line: usize,
    ended: u64,
    after_return: bool,
}

impl<'a> Lines<'a> {
    pub fn new(input: impl Read + Send + 'a) -> io::Result<Self> {
        let (start, input) = peek(gunzipped(input)?)?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            return Err(io::Error::other("it is in UTF-32; save it as UTF-8"));
        }
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(unmarked_utf16(&start))
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(input);
        let input = BufReader::with_capacity(1 << 16, Box::new(decoded) as Input);
        Ok(Self { input, max_line: MAX_LINE, ended: 0, after_return: false })
    }

    pub fn next_line(&mut self) -> io::Result<Option<Line>> {
        let mut bytes = Vec::new();
        let number = self.ended + 1;
        let cut = loop {
            let buffer = self.input.fill_buf()?;
            let Some(&first) = buffer.first() else {
                if bytes.is_empty() {
                    return Ok(None);
                }
                break false;
            };
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                self.input.consume(1);
                continue;
            }
            let room = self.max_line - bytes.len();
            let end = memchr::memchr2(b'\n', b'\r', buffer).filter(|&end| end <= room);
            let length = end.unwrap_or(buffer.len().min(room));
            bytes.extend_from_slice(&buffer[..length]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                self.ended += 1;
                break false;
            }
            if room == 0 {
                break true;
            }
        };
        let (text, legacy) = match String::from_utf8(bytes) {
            Ok(text) => (text, false),
            Err(error) => {
                (WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into(), true)
            }
        };
        Ok(Some(Line { number, text, legacy, cut }))
    }
}

/// The contents of gzip data, or any other bytes as they are.
pub(crate) fn gunzipped<'a>(input: impl Read + Send + 'a) -> io::Result<Input<'a>> {
    let (start, input) = peek(input)?;
    Ok(if start.starts_with(b"\x1f\x8b") {
        Box::new(Gzip(MultiGzDecoder::new(input)))
    } else {
        input
    })
}

/// Names gzip in its errors, which otherwise read as "unexpected end of file".
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let named = |error| io::Error::other(format!("its gzip data is cut or damaged ({error})"));
        self.0.read(buffer).map_err(named)
    }
}

/// The first bytes, and the input from its start.
pub(crate) fn peek<'a>(mut input: impl Read + Send + 'a) -> io::Result<(Vec<u8>, Input<'a>)> {
    let mut start = Vec::new();
    input.by_ref().take(1024).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// Our files are mostly ASCII, which in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let mostly = |zero: usize| {
        let ascii = start.chunks_exact(2).filter(|unit| unit[zero] == 0 && unit[1 - zero] != 0);
        ascii.count() * 4 > start.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(zero, _)| mostly(*zero)).map(|(_, it)| it)
}

#[cfg(test)]
pub(crate) mod tests {
    use std::io::Write;

    use super::*;

    /// The ways in which `text` may be saved, each with its name.
    pub fn variants(text: &str) -> Vec<(&'static str, Vec<u8>)> {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        let gzip = |bytes: &[u8]| {
            let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        };
        let (marked, windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
        vec![
            ("BOM", marked.clone().into()),
            ("CRLF", windows.clone().into()),
            ("CR", text.replace('\n', "\r").into()),
            ("no last line end", text.trim_end().into()),
            ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
            ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
            ("UTF-16LE, no BOM", utf16(&windows, u16::to_le_bytes)),
            ("UTF-16BE, no BOM", utf16(text, u16::to_be_bytes)),
            ("Windows-1252", WINDOWS_1252.encode(text).0.into()),
            ("gzip", gzip(text.as_bytes())),
            ("gzipped UTF-16", gzip(&utf16(&marked, u16::to_le_bytes))),
        ]
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let text = "title = \"Café €\"\n\nend\n";
        for (name, bytes) in variants(text) {
            assert_eq!(read_text(&bytes[..], 1024).unwrap(), text, "{name}");
        }
    }

    #[test]
    fn endless_input_is_refused() {
        for byte in [b'a', b'\n'] {
            let error = read_text(io::repeat(byte), 4096).unwrap_err();
            assert_eq!(error.to_string(), "it is larger than 4 KiB");
        }
    }

    #[test]
    fn cut_gzip_is_named() {
        let (_, bytes) = variants("some text\n").pop().unwrap();
        let error = read_text(&bytes[..bytes.len() - 12], 1024).unwrap_err();
        assert!(error.to_string().contains("gzip"), "{error}");
    }
}
