//! A byte stream with a buffer, so that a read which is abandoned loses nothing.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

const READ_BYTES: usize = 16 * 1024;
/// No stage writes lines of more than about 100 bytes.
const MAX_LINE_BYTES: usize = 512;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub(crate) struct Wire {
    stream: Box<dyn Stream>,
    buffer: Vec<u8>,
}

impl Wire {
    pub fn new(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Self {
        Self {
            stream: Box::new(stream),
            buffer: Vec::new(),
        }
    }

    pub async fn connect(host: &str, port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect((host, port)).await?;
        stream.set_nodelay(true)?;
        Ok(Self::new(stream))
    }

    /// A peer that sends `bytes`, hears nothing, and hangs up.
    pub fn replaying(bytes: &[u8]) -> Self {
        Self::new(tokio::io::join(
            io::Cursor::new(bytes.to_vec()),
            tokio::io::sink(),
        ))
    }

    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes).await
    }

    /// Waits for at least `count` bytes, and shows all that have arrived.
    pub async fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        while self.buffer.len() < count {
            self.buffer.reserve(READ_BYTES);
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the connection was closed",
                ));
            }
        }
        Ok(&self.buffer)
    }

    pub async fn take(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let taken = self.peek(count).await?[..count].to_vec();
        self.buffer.drain(..count);
        Ok(taken)
    }

    /// The next line that is not blank, without its ending.
    pub async fn line(&mut self) -> io::Result<String> {
        loop {
            if let Some(end) = self.buffer.iter().position(|&byte| byte == b'\n') {
                let line = self.take(end + 1).await?;
                if !line.trim_ascii().is_empty() {
                    return Ok(String::from_utf8_lossy(line.trim_ascii()).into_owned());
                }
            } else if self.buffer.len() > MAX_LINE_BYTES {
                self.buffer.clear();
                return Err(garbled("a line has no end; the baud rate may be wrong"));
            } else {
                self.peek(self.buffer.len() + 1).await?;
            }
        }
    }
}

pub(crate) fn garbled(what: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.to_string())
}

pub(crate) async fn within<T>(
    deadline: Duration,
    operation: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    tokio::time::timeout(deadline, operation)
        .await
        .unwrap_or_else(|_| {
            let message = format!("no reply within {:.2} s", deadline.as_secs_f64());
            Err(io::Error::new(io::ErrorKind::TimedOut, message))
        })
}
