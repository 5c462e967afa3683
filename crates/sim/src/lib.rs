//! A virtual antenna behind emulators that speak the real wire protocols.
