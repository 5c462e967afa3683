//! TCP listeners on loopback, which stop with the bench.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use dmalab_instrument::Instrument;

use crate::faults::Delivery;
use crate::world::Shared;
use crate::{Error, Result};

/// How soon an idle thread notices that time has passed, or that the bench is stopping.
pub(crate) const TICK: Duration = Duration::from_millis(20);
const WRITE_PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Server {
    pub address: SocketAddr,
    acceptor: JoinHandle<()>,
}

impl Server {
    /// `serve` runs on the accepting thread, so it must start another to serve clients at once.
    pub fn start(
        shared: &Arc<Shared>,
        instrument: Instrument,
        port: u16,
        mut serve: impl FnMut(Peer) + Send + 'static,
    ) -> Result<Self> {
        let unusable = |error| {
            Error(format!(
                "the {instrument} cannot listen on 127.0.0.1:{port}: {error}. \
                 Stop the other virtual bench, or use --free-ports"
            ))
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(unusable)?;
        let address = listener.local_addr().map_err(unusable)?;
        let shared = Arc::clone(shared);
        let acceptor = std::thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !shared.is_stopping()) {
                match stream.and_then(|stream| Peer::new(stream, &shared, instrument)) {
                    Ok(peer) => serve(peer),
                    Err(error) => tracing::debug!(%error, "turned a client away"),
                }
            }
        });
        Ok(Self { address, acceptor })
    }

    /// Frees the port. The bench must be marked as stopping first.
    pub fn stop(self) {
        if TcpStream::connect(self.address).is_ok() {
            let _ = self.acceptor.join();
        }
    }
}

/// A client's connection, which dies when its instrument goes away.
pub(crate) struct Peer {
    pub stream: TcpStream,
    shared: Arc<Shared>,
    instrument: Instrument,
    epoch: Option<u64>,
}

impl Peer {
    fn new(stream: TcpStream, shared: &Arc<Shared>, instrument: Instrument) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TICK))?;
        stream.set_write_timeout(Some(WRITE_PATIENCE))?;
        let epoch = shared.world().uptime_epoch(instrument);
        let peer = Self {
            stream,
            shared: Arc::clone(shared),
            instrument,
            epoch,
        };
        peer.check_alive()?;
        Ok(peer)
    }

    pub fn check_alive(&self) -> io::Result<()> {
        let epoch = self.shared.world().uptime_epoch(self.instrument);
        if self.shared.is_stopping() || epoch.is_none() || epoch != self.epoch {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        Ok(())
    }

    pub fn send(&self, bytes: &[u8], delivery: Delivery) -> io::Result<()> {
        self.check_alive()?;
        deliver(&mut &self.stream, bytes, delivery)
    }
}

/// Waits for as long as the instrument lives.
impl Read for &Peer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let outcome = (&self.stream).read(buffer);
            self.check_alive()?;
            if !outcome.as_ref().is_err_and(is_idle) {
                return outcome;
            }
        }
    }
}

pub(crate) fn is_idle(error: &io::Error) -> bool {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    matches!(error.kind(), TimedOut | WouldBlock | Interrupted)
}

/// An error means that the connection is to be closed.
pub(crate) fn deliver(stream: &mut impl Write, bytes: &[u8], delivery: Delivery) -> io::Result<()> {
    match delivery {
        Delivery::Prompt | Delivery::Late => return stream.write_all(bytes),
        Delivery::Torn => stream.write_all(&bytes[..bytes.len() / 2])?,
        Delivery::HangUp => {}
    }
    Err(io::ErrorKind::ConnectionReset.into())
}
