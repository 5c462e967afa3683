-- Version 1. Columns named `message` hold the protobuf message of proto/dmalab/v1 that the
-- comment names. A later version must migrate this one: see tests/fixtures.

CREATE TABLE flags (name TEXT PRIMARY KEY) STRICT;

CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    finished INTEGER NOT NULL,
    -- What the run knew of the antenna when it started.
    known_model_id INTEGER REFERENCES models,
    message BLOB NOT NULL -- Run
) STRICT;

-- Apart from `runs`, whose row is rewritten with every commit.
CREATE TABLE campaigns (
    run_id INTEGER PRIMARY KEY REFERENCES runs,
    message BLOB NOT NULL -- Campaign
) STRICT;

CREATE TABLE sessions (
    run_id INTEGER NOT NULL REFERENCES runs,
    number INTEGER NOT NULL,
    message BLOB NOT NULL, -- Session
    PRIMARY KEY (run_id, number)
) STRICT;

-- The plan of a campaign with a target, written before it is measured.
CREATE TABLE batches (
    run_id INTEGER NOT NULL REFERENCES runs,
    first_step INTEGER NOT NULL,
    user INTEGER NOT NULL,
    controls TEXT NOT NULL, -- one control vector a line
    PRIMARY KEY (run_id, first_step)
) STRICT;

CREATE TABLE sweeps (
    run_id INTEGER NOT NULL REFERENCES runs,
    number INTEGER NOT NULL,
    step INTEGER,
    session INTEGER NOT NULL,
    role INTEGER NOT NULL, -- Role
    user INTEGER NOT NULL,
    excluded INTEGER NOT NULL,
    time_unix_s REAL NOT NULL,
    x_mm REAL,
    y_mm REAL,
    control TEXT NOT NULL,
    feeds INTEGER NOT NULL,
    -- For each frequency h (1 x feeds), then r (feeds x feeds) row by row, as little-endian
    -- complex128. Never changed once written.
    s BLOB NOT NULL,
    PRIMARY KEY (run_id, number)
) STRICT;

-- No step of a plan can count twice.
CREATE UNIQUE INDEX sweeps_by_step ON sweeps (run_id, step) WHERE step IS NOT NULL AND NOT excluded;

CREATE TABLE models (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    -- The run's next fit replaces it.
    interim INTEGER NOT NULL,
    message BLOB NOT NULL, -- ModelInfo
    npz BLOB NOT NULL
) STRICT;

CREATE TABLE calibrations (
    name TEXT PRIMARY KEY,
    model_id INTEGER NOT NULL REFERENCES models
) STRICT;

CREATE TABLE events (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    run_id INTEGER NOT NULL, -- 0 for none
    kind TEXT NOT NULL,
    message BLOB NOT NULL -- Event, without its number
) STRICT;

CREATE INDEX events_by_run ON events (run_id);
CREATE INDEX events_by_kind ON events (run_id, kind);
