//! A VXI-11 server, which is also its own portmapper.

use std::collections::VecDeque;
use std::io::{self, BufReader, Read};
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::{MAX_MESSAGE_BYTES, Vna, extend_message};
use crate::faults::Delivery;
use crate::server::Peer;

const PORTMAPPER: u32 = 100_000;
const CORE: u32 = 0x0607AF;
const LAST_FRAGMENT: u32 = 1 << 31;
/// The least that the specification allows, so that clients have to split long messages.
const MAX_RECEIVE_BYTES: usize = 1024;
/// As libtirpc splits its replies.
const FRAGMENT_BYTES: usize = 65_532;
/// Link number 0 is valid, and some clients have taken it for "none".
const LINK: u32 = 0;

const PROCEDURE_UNAVAILABLE: u32 = 3;
const NOT_ACCESSIBLE: u32 = 3;
const INVALID_LINK: u32 = 4;
const PARAMETER_ERROR: u32 = 5;
const OUT_OF_RESOURCES: u32 = 9;
const IO_TIMEOUT: u32 = 15;

struct Call<'a>(&'a [u8]);

impl<'a> Call<'a> {
    fn words<const COUNT: usize>(&mut self) -> io::Result<[u32; COUNT]> {
        let mut words = [0; COUNT];
        for word in &mut words {
            *word = read_word(&mut self.0)?;
        }
        Ok(words)
    }

    fn opaque(&mut self) -> io::Result<&'a [u8]> {
        let length = read_word(&mut self.0)? as usize;
        let (padded, rest) = self
            .0
            .split_at_checked(length.next_multiple_of(4))
            .ok_or(io::ErrorKind::InvalidData)?;
        self.0 = rest;
        Ok(&padded[..length])
    }
}

/// One client, which may hold one link.
struct Channel<'a> {
    vna: &'a Vna,
    port: u16,
    linked: bool,
    input: Vec<u8>,
    output: VecDeque<u8>,
    /// What is to become of the next piece of `output`.
    delivery: Delivery,
}

pub(super) fn serve(vna: &Vna, peer: &Peer) -> io::Result<()> {
    let mut reader = BufReader::new(peer);
    let mut channel = Channel {
        vna,
        port: peer.stream.local_addr()?.port(),
        linked: false,
        input: Vec::new(),
        output: VecDeque::new(),
        delivery: Delivery::Prompt,
    };
    loop {
        let record = read_record(&mut reader)?;
        let mut call = Call(&record);
        let [xid, _call, _rpc_version, program, _version, procedure] = call.words()?;
        for _credential_and_verifier in 0..2 {
            call.words::<1>()?;
            call.opaque()?;
        }
        let reply = match channel.answer(program, procedure, &mut call)? {
            Some(results) => [encode(&[xid, 1, 0, 0, 0, 0]), results].concat(),
            None => encode(&[xid, 1, 0, 0, 0, PROCEDURE_UNAVAILABLE]),
        };
        let mut framed = Vec::with_capacity(reply.len() + 4);
        let mut fragments = reply.chunks(FRAGMENT_BYTES).peekable();
        while let Some(fragment) = fragments.next() {
            let last = if fragments.peek().is_none() {
                LAST_FRAGMENT
            } else {
                0
            };
            framed.extend_from_slice(&(last | fragment.len() as u32).to_be_bytes());
            framed.extend_from_slice(fragment);
        }
        peer.send(
            &framed,
            if procedure == 12 {
                channel.delivery
            } else {
                Delivery::Prompt
            },
        )?;
    }
}

impl Channel<'_> {
    fn answer(
        &mut self,
        program: u32,
        procedure: u32,
        call: &mut Call,
    ) -> io::Result<Option<Vec<u8>>> {
        Ok(Some(match (program, procedure) {
            (PORTMAPPER | CORE, 0) => Vec::new(),
            (PORTMAPPER, 3) => match call.words()? {
                [CORE, 1, 6] => encode(&[self.port.into()]),
                _ => encode(&[0]),
            },
            (CORE, 10) => self.create_link(call)?,
            (CORE, 11..=19 | 23) if call.words()? != [LINK] || !self.linked => {
                encode(&[INVALID_LINK, 0, 0])
            }
            (CORE, 11) => self.write(call)?,
            (CORE, 12) => self.read(call)?,
            (CORE, 13) => encode(&[0, if self.output.is_empty() { 0 } else { 16 }]),
            (CORE, 15) => {
                self.input.clear();
                self.output.clear();
                encode(&[0])
            }
            (CORE, 14 | 16..=19) => encode(&[0]),
            (CORE, 23) => {
                self.linked = false;
                self.vna.open_links.fetch_sub(1, Ordering::Relaxed);
                encode(&[0])
            }
            _ => return Ok(None),
        }))
    }

    fn create_link(&mut self, call: &mut Call) -> io::Result<Vec<u8>> {
        call.words::<3>()?;
        let error = match call.opaque()? {
            device if !device.eq_ignore_ascii_case(b"inst0") => NOT_ACCESSIBLE,
            _ if self.linked => OUT_OF_RESOURCES,
            _ => {
                self.linked = true;
                self.vna.open_links.fetch_add(1, Ordering::Relaxed);
                0
            }
        };
        Ok(encode(&[error, LINK, 0, MAX_RECEIVE_BYTES as u32]))
    }

    fn write(&mut self, call: &mut Call) -> io::Result<Vec<u8>> {
        let [_io_timeout, _lock_timeout, flags] = call.words()?;
        let data = call.opaque()?;
        if data.len() > MAX_RECEIVE_BYTES {
            return Ok(encode(&[PARAMETER_ERROR, 0]));
        }
        extend_message(&mut self.input, data)?;
        if flags & 8 != 0 {
            // A new message discards a reply that was not read.
            let (reply, delivery) = self
                .vna
                .respond(&std::mem::take(&mut self.input))
                .unwrap_or((Vec::new(), Delivery::Prompt));
            (self.output, self.delivery) = (reply.into(), delivery);
        }
        Ok(encode(&[0, data.len() as u32]))
    }

    fn read(&mut self, call: &mut Call) -> io::Result<Vec<u8>> {
        let [
            requested,
            io_timeout_ms,
            _lock_timeout,
            flags,
            end_character,
        ] = call.words()?;
        if self.output.is_empty() {
            std::thread::sleep(Duration::from_millis(io_timeout_ms.min(60_000).into()));
            return Ok(encode(&[IO_TIMEOUT, 0, 0]));
        }
        let offered = self.output.make_contiguous();
        let offered = &offered[..offered.len().min(requested as usize)];
        let ended_at = (flags & 128 != 0)
            .then(|| offered.iter().position(|&byte| byte == end_character as u8))
            .flatten();
        let data = ended_at.map_or(offered, |at| &offered[..=at]).to_vec();
        self.output.drain(..data.len());
        let reason = u32::from(data.len() == requested as usize)
            | u32::from(ended_at.is_some()) << 1
            | u32::from(self.output.is_empty()) << 2;
        let mut results = [encode(&[0, reason, data.len() as u32]), data].concat();
        results.resize(results.len().next_multiple_of(4), 0);
        Ok(results)
    }
}

fn encode(words: &[u32]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(4 * words.len());
    for word in words {
        bytes.extend_from_slice(&word.to_be_bytes());
    }
    bytes
}

fn read_word(reader: &mut impl Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    reader.read_exact(&mut bytes)?;
    Ok(u32::from_be_bytes(bytes))
}

fn read_record(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut record = Vec::new();
    loop {
        let mark = read_word(reader)?;
        let (start, length) = (record.len(), (mark & !LAST_FRAGMENT) as usize);
        if start + length > MAX_MESSAGE_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        record.resize(start + length, 0);
        reader.read_exact(&mut record[start..])?;
        if mark & LAST_FRAGMENT != 0 {
            return Ok(record);
        }
    }
}
