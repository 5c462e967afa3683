//! The client side of ONC RPC version 2 over TCP, with the little of XDR that VXI-11 needs.

use std::io;

use super::{Wire, garbled, too_long};

const LAST_FRAGMENT: u32 = 1 << 31;
/// A reply's header, with the largest verifier that the protocol allows, and a few result words.
const REPLY_OVERHEAD_BYTES: usize = 512;

pub(super) struct RpcClient {
    wire: Wire,
    program: u32,
    version: u32,
    xid: u32,
}

impl RpcClient {
    pub fn new(wire: Wire, program: u32, version: u32) -> Self {
        Self {
            wire,
            program,
            version,
            xid: 0,
        }
    }

    /// Calls a procedure whose arguments are `words`, and perhaps a string after them.
    pub async fn call(
        &mut self,
        procedure: u32,
        words: &[u32],
        opaque: Option<&[u8]>,
        limit_bytes: usize,
    ) -> io::Result<Xdr> {
        self.xid = self.xid.wrapping_add(1);
        // The record mark comes first; the four zeros are an empty credential and verifier.
        let header = [
            0,
            self.xid,
            0,
            2,
            self.program,
            self.version,
            procedure,
            0,
            0,
            0,
            0,
        ];
        let mut record = Vec::with_capacity(128);
        for word in header.iter().chain(words) {
            record.extend_from_slice(&word.to_be_bytes());
        }
        if let Some(bytes) = opaque {
            record.extend_from_slice(&(bytes.len() as u32).to_be_bytes());
            record.extend_from_slice(bytes);
            record.resize(record.len().next_multiple_of(4), 0);
        }
        let mark = LAST_FRAGMENT | (record.len() - 4) as u32;
        record[..4].copy_from_slice(&mark.to_be_bytes());
        self.wire.write(&record).await?;
        loop {
            let mut reply = self.record(limit_bytes + REPLY_OVERHEAD_BYTES).await?;
            // Any other xid answers a call that was given up.
            if reply.word()? == self.xid {
                reply.skip_reply_header()?;
                return Ok(reply);
            }
        }
    }

    /// Takes nothing off the wire before a whole record is there, so a timeout leaves it in step.
    async fn record(&mut self, limit_bytes: usize) -> io::Result<Xdr> {
        let (mut bytes, mut at) = (Vec::new(), 0);
        loop {
            let arrived = self.wire.peek(at + 4).await?;
            let mark = u32::from_be_bytes([
                arrived[at],
                arrived[at + 1],
                arrived[at + 2],
                arrived[at + 3],
            ]);
            let (start, length) = (at + 4, (mark & !LAST_FRAGMENT) as usize);
            at = start + length;
            // The second bound stops an endless run of empty fragments.
            if bytes.len() + length > limit_bytes || at > 2 * limit_bytes {
                return Err(too_long(limit_bytes));
            }
            bytes.extend_from_slice(&self.wire.peek(at).await?[start..at]);
            if mark & LAST_FRAGMENT != 0 {
                self.wire.take(at).await?;
                return Ok(Xdr { bytes, at: 0 });
            }
        }
    }
}

/// A reader of a record.
pub(super) struct Xdr {
    bytes: Vec<u8>,
    at: usize,
}

impl Xdr {
    pub fn word(&mut self) -> io::Result<u32> {
        let bytes = self.take(4)?;
        Ok(u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
    }

    pub fn opaque(&mut self) -> io::Result<&[u8]> {
        let length = self.word()? as usize;
        self.take(length)
    }

    fn take(&mut self, length: usize) -> io::Result<&[u8]> {
        let bytes = self
            .bytes
            .get(self.at..)
            .and_then(|rest| rest.get(..length))
            .ok_or_else(|| garbled("an RPC reply is cut short"))?;
        self.at += length.next_multiple_of(4);
        Ok(bytes)
    }

    fn skip_reply_header(&mut self) -> io::Result<()> {
        if (self.word()?, self.word()?) != (1, 0) {
            return Err(garbled("the RPC call was denied"));
        }
        let _verifier = (self.word()?, self.opaque()?);
        match self.word()? {
            0 => Ok(()),
            status => Err(garbled(format_args!(
                "the RPC server does not offer this call (status {status})"
            ))),
        }
    }
}
