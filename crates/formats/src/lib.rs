//! The files that dmalab reads and writes.
