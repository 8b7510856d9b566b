//! The outer two layers of a trace file: checked blocks, and the one zstd stream that they carry.

use std::io::{self, Read, Write};

use zstd::stream::raw::{CParameter, DParameter, Decoder, Operation};

use super::FileError;

pub const MAGIC: &[u8; 8] = b"WSITRACE";
pub const VERSION: u32 = 2;

const FILE_HEADER: usize = 16;
const BLOCK_HEADER: usize = 8;
const MAX_BLOCK: usize = u16::MAX as usize;
/// How far back the compressor looks, as a power of two. It bounds a reader's memory.
const WINDOW_LOG: u32 = 19;
const CHUNK: usize = 64 * 1024;

pub(super) fn file_header(version: u32) -> Vec<u8> {
    let mut header = [&MAGIC[..], &version.to_le_bytes()].concat();
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

/// Writes a trace file. After each [`append`](Self::append) it can be read up to there.
pub struct BlockWriter<W> {
    output: W,
    compressor: zstd::stream::write::Encoder<'static, Vec<u8>>,
    blocks: Vec<u8>,
    written: u64,
}

impl<W: Write> BlockWriter<W> {
    pub fn new(mut output: W) -> io::Result<Self> {
        output.write_all(&file_header(VERSION))?;
        let mut compressor = zstd::stream::write::Encoder::new(Vec::new(), 1)?;
        compressor.set_parameter(CParameter::WindowLog(WINDOW_LOG))?;
        Ok(Self { output, compressor, blocks: Vec::new(), written: FILE_HEADER as u64 })
    }

    /// Appends what an [`Encoder`](super::Encoder) gave.
    pub fn append(&mut self, entries: &[u8]) -> io::Result<()> {
        self.compressor.write_all(entries)?;
        self.compressor.flush()?;
        self.blocks.clear();
        for payload in self.compressor.get_ref().chunks(MAX_BLOCK) {
            let length = payload.len() as u16;
            self.blocks.extend(length.to_le_bytes());
            self.blocks.extend((!length).to_le_bytes());
            self.blocks.extend(crc32fast::hash(payload).to_le_bytes());
            self.blocks.extend(payload);
        }
        self.compressor.get_mut().clear();
        self.written += self.blocks.len() as u64;
        self.output.write_all(&self.blocks)
    }

    /// The size of the file so far.
    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn into_inner(self) -> W {
        self.output
    }
}

/// Reads the bytes that a [`BlockWriter`] was given, from a file that may still be growing.
pub struct BlockReader<R> {
    input: R,
    decompressor: Decoder<'static>,
    /// As much of the current block as has been read.
    block: Vec<u8>,
    /// Once the block is whole and checked: how much of it has been decompressed.
    consumed: Option<usize>,
    offset: u64,
}

impl<R: Read> BlockReader<R> {
    pub fn new(mut input: R) -> Result<Self, FileError> {
        let mut header = Vec::new();
        input.by_ref().take(FILE_HEADER as u64).read_to_end(&mut header)?;
        if !header.starts_with(MAGIC) {
            return Err(FileError::NotATrace);
        }
        if header.len() == FILE_HEADER {
            let version = crate::wire::word(&header, 2);
            if header != file_header(version) || version == 0 {
                return Err(FileError::Damaged {
                    offset: 0,
                    what: "the header's checksum is wrong",
                });
            }
            if version > VERSION {
                return Err(FileError::NewerVersion(version));
            }
        }
        let mut decompressor = Decoder::new()?;
        decompressor.set_parameter(DParameter::WindowLogMax(WINDOW_LOG))?;
        let offset = FILE_HEADER as u64;
        Ok(Self { input, decompressor, block: Vec::new(), consumed: None, offset })
    }

    /// Where the current block starts in the file.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn damaged(&self, what: &'static str) -> FileError {
        FileError::Damaged { offset: self.offset, what }
    }

    /// Appends some bytes to `out`. False if the file holds no more whole blocks at present.
    pub fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool, FileError> {
        loop {
            if self.consumed.is_none() && !self.read_block()? {
                return Ok(false);
            }
            let consumed = self.consumed.unwrap_or(BLOCK_HEADER);
            let start = out.len();
            out.resize(start + CHUNK, 0);
            let status =
                self.decompressor.run_on_buffers(&self.block[consumed..], &mut out[start..]);
            out.truncate(start + status.as_ref().map_or(0, |status| status.bytes_written));
            let status = status.map_err(|_| self.damaged("it cannot be decompressed"))?;
            self.consumed = Some(consumed + status.bytes_read);
            if status.bytes_written < CHUNK && self.consumed == Some(self.block.len()) {
                self.offset += self.block.len() as u64;
                self.block.clear();
                self.consumed = None;
            }
            if status.bytes_written > 0 {
                return Ok(true);
            }
        }
    }

    fn read_block(&mut self) -> Result<bool, FileError> {
        if !self.read_up_to(BLOCK_HEADER)? {
            return Ok(false);
        }
        let lengths = crate::wire::word(&self.block, 0);
        if lengths as u16 != !(lengths >> 16) as u16 {
            return Err(self.damaged("a block's length is wrong"));
        }
        if !self.read_up_to(BLOCK_HEADER + usize::from(lengths as u16))? {
            return Ok(false);
        }
        if crc32fast::hash(&self.block[BLOCK_HEADER..]) != crate::wire::word(&self.block, 1) {
            return Err(self.damaged("a block's checksum is wrong"));
        }
        Ok(true)
    }

    fn read_up_to(&mut self, size: usize) -> io::Result<bool> {
        let missing = size.saturating_sub(self.block.len());
        self.input.by_ref().take(missing as u64).read_to_end(&mut self.block)?;
        Ok(self.block.len() >= size)
    }
}
