//! The run store: one SQLite file that holds the queue, every sweep, the models and the events.
//!
//! A write returns only once it is on disk. Events are written in the transaction of what they
//! report, so nothing is ever reported that a power cut could take back.

mod events;
mod models;
mod runs;
mod sweeps;

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::{Arc, Mutex};

use rusqlite::{Connection, OpenFlags, Params, TransactionBehavior};
use tokio::sync::watch;

pub use runs::Batch;
pub use sweeps::SweepQuery;

use crate::{Error, Result, lock};

/// The database, within a store's folder.
pub const DATABASE_FILE: &str = "runs.sqlite";
const LOCK_FILE: &str = "daemon.lock";
const SCHEMA_VERSION: i64 = 1;
/// "DMAL".
const APPLICATION_ID: i64 = 0x444D_414C;

/// Facts about the daemon that must outlive it.
#[derive(Clone, Copy)]
pub enum Flag {
    /// Set at the start and cleared by a clean stop.
    Serving,
    /// After a crash, until an operator allows the stage to move.
    MotionLocked,
}

impl Flag {
    fn name(self) -> &'static str {
        match self {
            Self::Serving => "serving",
            Self::MotionLocked => "motion_locked",
        }
    }
}

pub struct Store {
    /// Readers have their own connections, so that none can hold up a commit.
    reader: Mutex<Connection>,
    /// Absent in a store that was opened for reading.
    writer: Option<Mutex<Connection>>,
    last_event: watch::Sender<u64>,
    /// The operating system releases the lock when the process ends, however it ends.
    _lock: Option<File>,
}

/// The queries, on a consistent view or within a write.
#[derive(Clone, Copy)]
pub struct Tables<'a>(&'a Connection);

impl Store {
    /// Opens or creates the store in `folder`, for this process alone.
    pub fn open(folder: &Path) -> Result<Self> {
        let unusable = |error: std::io::Error| {
            Error::Storage(format!(
                "the store {} cannot be opened ({error}): choose a folder that you may write to",
                folder.display()
            ))
        };
        std::fs::create_dir_all(folder).map_err(unusable)?;
        let mut options = File::options();
        let options = options.create(true).write(true).truncate(false);
        let lock = options.open(folder.join(LOCK_FILE)).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => unusable(error),
            TryLockError::WouldBlock => Error::NotNow(format!(
                "another daemon is using the store {}: stop it, or give this one its own store",
                folder.display()
            )),
        })?;
        let path = folder.join(DATABASE_FILE);
        let opened = open_writer(&path).and_then(|writer| Ok((open_reader(&path)?, writer)));
        let (reader, writer) = opened.map_err(|error| in_file(error, &path))?;
        Self::assemble(reader, Some((writer, lock)))
    }

    /// Opens an existing store for reading. A daemon may be writing to it.
    pub fn open_read_only(folder: &Path) -> Result<Self> {
        let path = folder.join(DATABASE_FILE);
        if !path.is_file() {
            return Err(Error::NotFound(format!(
                "{} holds no {DATABASE_FILE}: name a daemon's store or a demo's folder",
                folder.display()
            )));
        }
        let reader = open_reader(&path).map_err(|error| in_file(error, &path))?;
        Self::assemble(reader, None)
    }

    fn assemble(reader: Connection, owner: Option<(Connection, File)>) -> Result<Self> {
        let (writer, lock) = owner.unzip();
        Ok(Self {
            last_event: watch::Sender::new(Tables(&reader).last_event()?),
            writer: writer.map(Mutex::new),
            reader: Mutex::new(reader),
            _lock: lock,
        })
    }

    /// Runs queries on one consistent view. Blocks.
    pub fn read_now<T>(&self, queries: impl FnOnce(Tables) -> Result<T>) -> Result<T> {
        let mut connection = lock(&self.reader);
        let view = connection.transaction()?;
        queries(Tables(&view))
    }

    /// Makes all of the changes durable, or none. Blocks.
    pub fn write_now<T>(&self, changes: impl FnOnce(Tables) -> Result<T>) -> Result<T> {
        let writer = self.writer.as_ref().ok_or_else(needs_daemon)?;
        let mut connection = lock(writer);
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let value = changes(Tables(&transaction))?;
        let last_event = Tables(&transaction).last_event()?;
        transaction.commit()?;
        self.last_event
            .send_if_modified(|known| std::mem::replace(known, last_event) != last_event);
        Ok(value)
    }

    /// [`Self::read_now`], off the async runtime.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        queries: impl FnOnce(Tables) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.clone();
        tokio::task::spawn_blocking(move || store.read_now(queries)).await?
    }

    /// [`Self::write_now`], off the async runtime.
    pub async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        changes: impl FnOnce(Tables) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.clone();
        tokio::task::spawn_blocking(move || store.write_now(changes)).await?
    }

    /// The number of the newest durable event, as it changes.
    pub fn last_event(&self) -> watch::Receiver<u64> {
        self.last_event.subscribe()
    }
}

/// The refusal of a store that is read without its daemon.
pub fn needs_daemon() -> Error {
    Error::NotNow("this store is open only for reading: start `dmalab serve` on it".into())
}

fn in_file(error: Error, path: &Path) -> Error {
    Error::Invalid(format!("{}: {error}", path.display()))
}

fn open_writer(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    let tables: i64 =
        connection.query_row("SELECT count(*) FROM sqlite_schema", [], |r| r.get(0))?;
    if tables > 0 {
        check_version(&connection)?;
    }
    // Seven sweeps of the paper's size fill a page of 8 kB; pages of 4 kB would waste a quarter.
    connection.execute_batch(
        "PRAGMA page_size = 8192; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON; PRAGMA journal_size_limit = 16777216;",
    )?;
    if tables == 0 {
        connection.execute_batch(&format!(
            "BEGIN; {} PRAGMA application_id = {APPLICATION_ID};
             PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;",
            include_str!("schema.sql")
        ))?;
    }
    connection.set_prepared_statement_cache_capacity(64);
    Ok(connection)
}

fn open_reader(path: &Path) -> Result<Connection> {
    let open = |name: &Path, flags| {
        let connection = Connection::open_with_flags(name, flags)?;
        check_version(&connection).map(|()| connection)
    };
    let has_journal = path.with_extension("sqlite-wal").exists();
    match open(path, OpenFlags::SQLITE_OPEN_READ_ONLY) {
        // On read-only media SQLite cannot make its index file, and needs our word that nobody writes.
        Err(Error::Storage(_)) if !has_journal => {
            let bytes = path.as_os_str().as_encoded_bytes().iter();
            let escaped: String = bytes.map(|byte| format!("%{byte:02X}")).collect();
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            open(Path::new(&format!("file:{escaped}?immutable=1")), flags)
        }
        opened => opened,
    }
}

fn check_version(connection: &Connection) -> Result<()> {
    let pragma = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
    let (application, version) = (pragma("application_id")?, pragma("user_version")?);
    crate::error::require!(
        application == APPLICATION_ID,
        "this database is not a dmalab store: choose another folder"
    );
    crate::error::require!(
        version <= SCHEMA_VERSION,
        "the store has format {version}, and this dmalab knows formats up to {SCHEMA_VERSION}: upgrade dmalab"
    );
    Ok(())
}

/// SQLite's integers are signed. Larger numbers come only from requests, and match nothing.
fn signed(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

impl Tables<'_> {
    pub fn flag(self, flag: Flag) -> Result<bool> {
        let mut query = self
            .0
            .prepare_cached("SELECT 1 FROM flags WHERE name = ?")?;
        Ok(query.exists([flag.name()])?)
    }

    pub fn set_flag(self, flag: Flag, set: bool) -> Result<()> {
        let sql = match set {
            true => "INSERT OR IGNORE INTO flags VALUES (?)",
            false => "DELETE FROM flags WHERE name = ?",
        };
        self.execute(sql, [flag.name()]).map(drop)
    }

    fn execute(self, sql: &str, parameters: impl Params) -> Result<u64> {
        Ok(self.0.prepare_cached(sql)?.execute(parameters)? as u64)
    }

    fn rows<T>(
        self,
        sql: &str,
        parameters: impl Params,
        decode: impl FnMut(&rusqlite::Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut query = self.0.prepare_cached(sql)?;
        query.query_and_then(parameters, decode)?.collect()
    }

    /// The messages in the first column.
    fn messages<M: prost::Message + Default>(
        self,
        sql: &str,
        parameters: impl Params,
    ) -> Result<Vec<M>> {
        self.rows(sql, parameters, |row| message(row, 0))
    }

    /// The number in the first column of the first row, unless it is missing.
    fn number(self, sql: &str, parameters: impl Params) -> Result<Option<u64>> {
        let numbers = self.rows(sql, parameters, |row| Ok(row.get::<_, Option<i64>>(0)?))?;
        Ok(numbers.first().copied().flatten().map(|n| n as u64))
    }
}

fn blob<'row>(row: &'row rusqlite::Row, column: usize) -> Result<&'row [u8]> {
    row.get_ref(column)?
        .as_blob()
        .map_err(crate::error::damaged)
}

fn message<M: prost::Message + Default>(row: &rusqlite::Row, column: usize) -> Result<M> {
    Ok(M::decode(blob(row, column)?)?)
}
