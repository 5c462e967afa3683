//! SCPI on a raw socket.

use std::io::{self, BufRead, BufReader, Read};

use super::{MAX_MESSAGE_BYTES, Vna};
use crate::server::Peer;

pub(super) fn serve(vna: &Vna, peer: &Peer) -> io::Result<()> {
    let mut reader = BufReader::new(peer);
    loop {
        let mut message = Vec::new();
        (&mut reader)
            .take(MAX_MESSAGE_BYTES as u64)
            .read_until(b'\n', &mut message)?;
        if !message.ends_with(b"\n") {
            return Ok(());
        }
        if let Some((reply, delivery)) = vna.respond(&message) {
            peer.send(&reply, delivery)?;
        }
    }
}
