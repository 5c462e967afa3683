//! SCPI on a raw socket, where only a line feed ends a message.

use std::io;
use std::time::Duration;

use async_trait::async_trait;

use super::{Link, Wire, block, too_long};

pub(super) struct Socket(pub Wire);

#[async_trait]
impl Link for Socket {
    async fn send(&mut self, message: &[u8], _: Duration) -> io::Result<()> {
        self.0.write(message).await
    }

    async fn receive(&mut self, limit_bytes: usize, _: Duration) -> io::Result<Vec<u8>> {
        let mut searched = self.block_bytes().await?;
        while searched < limit_bytes {
            let arrived = self.0.peek(searched + 1).await?;
            let allowed = &arrived[..arrived.len().min(limit_bytes)];
            match allowed[searched..].iter().position(|&byte| byte == b'\n') {
                Some(end) => return self.0.take(searched + end + 1).await,
                None => searched = allowed.len(),
            }
        }
        Err(too_long(limit_bytes))
    }
}

impl Socket {
    /// The length of the block that the reply starts with, inside which a line feed is data.
    async fn block_bytes(&mut self) -> io::Result<usize> {
        let mut wanted = 1;
        loop {
            let arrived = self.0.peek(wanted).await?;
            if arrived[0] != b'#' {
                return Ok(0);
            }
            match block::header(arrived)? {
                Some((header, payload)) => return Ok(header.saturating_add(payload)),
                None => wanted = arrived.len() + 1,
            }
        }
    }
}
