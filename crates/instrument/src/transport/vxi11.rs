//! The core channel of VXI-11.

use std::io;
use std::time::Duration;

use async_trait::async_trait;

use super::rpc::{RpcClient, Xdr};
use super::{Link, Wire, garbled, too_long};

const PORTMAPPER_PROGRAM: u32 = 100_000;
const GET_PORT: u32 = 3;
const TCP: u32 = 6;

const CORE_PROGRAM: u32 = 0x0607AF;
const CREATE_LINK: u32 = 10;
const DEVICE_WRITE: u32 = 11;
const DEVICE_READ: u32 = 12;
const DEVICE_CLEAR: u32 = 15;
const DESTROY_LINK: u32 = 23;

const FLAG_END: u32 = 8;
const REASON_END: u32 = 4;
const UNSUPPORTED: u32 = 8;
const IO_TIMEOUT: u32 = 15;
/// We never lock, and some instruments answer "locked" to any other value.
const LOCK_TIMEOUT_MS: u32 = 0;
const READ_REQUEST_BYTES: usize = 1 << 20;

pub(super) async fn core_port(host: &str, portmapper_port: u16) -> io::Result<u16> {
    const ADVICE: &str = "enable VXI-11 on the analyser (\"SICL\" on a Keysight), or use HiSLIP";
    let wire = Wire::connect(host, portmapper_port)
        .await
        .map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("no portmapper on port {portmapper_port}: {error}; {ADVICE}"),
            )
        })?;
    let mut portmapper = RpcClient::new(wire, PORTMAPPER_PROGRAM, 2);
    let mut reply = portmapper
        .call(GET_PORT, &[CORE_PROGRAM, 1, TCP, 0], None, 0)
        .await?;
    u16::try_from(reply.word()?)
        .ok()
        .filter(|&port| port != 0)
        .ok_or_else(|| {
            garbled(format_args!(
                "the portmapper knows no VXI-11 server; {ADVICE}"
            ))
        })
}

pub(super) struct Vxi11 {
    rpc: RpcClient,
    link_id: u32,
    max_write_bytes: usize,
}

impl Vxi11 {
    pub fn new(wire: Wire) -> Self {
        Self {
            rpc: RpcClient::new(wire, CORE_PROGRAM, 1),
            link_id: 0,
            max_write_bytes: 1024,
        }
    }

    pub async fn open(wire: Wire, device: &str, patience: Duration) -> io::Result<Self> {
        let mut link = Self::new(wire);
        let arguments = [std::process::id(), 0, LOCK_TIMEOUT_MS];
        let mut reply = link
            .call(CREATE_LINK, &arguments, Some(device.as_bytes()))
            .await?;
        link.link_id = reply.word()?;
        let _abort_port = reply.word()?;
        link.max_write_bytes = (reply.word()? as usize).max(1);
        // An earlier client may have left a reply unread.
        let arguments = [link.link_id, 0, LOCK_TIMEOUT_MS, milliseconds(patience)];
        match link
            .rpc
            .call(DEVICE_CLEAR, &arguments, None, 0)
            .await?
            .word()?
        {
            0 | UNSUPPORTED => Ok(link),
            code => {
                let _ = link.close().await;
                Err(device_error(code))
            }
        }
    }

    /// Any reply may be preceded by that of an abandoned read, hence the generous limit.
    async fn call(
        &mut self,
        procedure: u32,
        words: &[u32],
        opaque: Option<&[u8]>,
    ) -> io::Result<Xdr> {
        let mut reply = self
            .rpc
            .call(procedure, words, opaque, READ_REQUEST_BYTES)
            .await?;
        match reply.word()? {
            0 => Ok(reply),
            code => Err(device_error(code)),
        }
    }
}

#[async_trait]
impl Link for Vxi11 {
    async fn send(&mut self, mut message: &[u8], patience: Duration) -> io::Result<()> {
        while !message.is_empty() {
            let chunk = &message[..message.len().min(self.max_write_bytes)];
            let flags = if chunk.len() == message.len() {
                FLAG_END
            } else {
                0
            };
            let arguments = [self.link_id, milliseconds(patience), LOCK_TIMEOUT_MS, flags];
            let taken = self
                .call(DEVICE_WRITE, &arguments, Some(chunk))
                .await?
                .word()? as usize;
            if taken > chunk.len() {
                return Err(garbled("the instrument claims more bytes than it was sent"));
            }
            message = &message[taken..];
        }
        Ok(())
    }

    async fn receive(&mut self, limit_bytes: usize, patience: Duration) -> io::Result<Vec<u8>> {
        let request_bytes = READ_REQUEST_BYTES as u32;
        let arguments = [
            self.link_id,
            request_bytes,
            milliseconds(patience),
            LOCK_TIMEOUT_MS,
            0,
            0,
        ];
        let mut message = Vec::new();
        loop {
            let mut reply = self.call(DEVICE_READ, &arguments, None).await?;
            let reason = reply.word()?;
            let data = reply.opaque()?;
            if message.len() + data.len() > limit_bytes {
                return Err(too_long(limit_bytes));
            }
            message.extend_from_slice(data);
            // END alone decides: it can arrive together with "request filled".
            if reason & REASON_END != 0 {
                return Ok(message);
            }
        }
    }

    async fn close(&mut self) -> io::Result<()> {
        self.call(DESTROY_LINK, &[self.link_id], None)
            .await
            .map(drop)
    }
}

fn milliseconds(duration: Duration) -> u32 {
    duration.as_millis().try_into().unwrap_or(u32::MAX)
}

fn device_error(code: u32) -> io::Error {
    let meaning = match code {
        3 | 21 => "no such device; the name is usually inst0",
        4 => "the link is no longer valid",
        9 => "out of resources; other programs hold too many links",
        11 => "another program has locked the instrument",
        IO_TIMEOUT => "no reply in time",
        23 => "aborted",
        _ => "the call failed",
    };
    let kind = match code {
        IO_TIMEOUT => io::ErrorKind::TimedOut,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("VXI-11 error {code}, {meaning}"))
}
