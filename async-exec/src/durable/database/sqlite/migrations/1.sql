-- The tables of async-exec, version 1. Times are milliseconds since 1970.

CREATE TABLE IF NOT EXISTS async_exec_version (version INTEGER NOT NULL);
INSERT INTO async_exec_version SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM async_exec_version);

CREATE TABLE IF NOT EXISTS async_exec_calls (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    -- The function's durable name.
    name TEXT NOT NULL,
    -- delayed, waiting, suspect, running, succeeded or dead.
    state TEXT NOT NULL,
    priority INTEGER NOT NULL,
    -- When it may run, or when it died.
    due INTEGER NOT NULL,
    -- When its lease ends, or when it is deleted if it is finished.
    expires INTEGER,
    is_overdue INTEGER NOT NULL DEFAULT 0,
    fence INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    failures INTEGER NOT NULL DEFAULT 0,
    losses INTEGER NOT NULL DEFAULT 0,
    -- When its body first started, if it has failed since.
    started INTEGER,
    unique_key TEXT,
    reason TEXT,
    -- NULL once it has succeeded.
    envelope TEXT
);

CREATE INDEX IF NOT EXISTS async_exec_calls_waiting
    ON async_exec_calls (name, priority DESC, due) WHERE state = 'waiting';
CREATE INDEX IF NOT EXISTS async_exec_calls_parked
    ON async_exec_calls (name, state, due) WHERE state = 'delayed' OR state = 'suspect' OR state = 'dead';
CREATE INDEX IF NOT EXISTS async_exec_calls_running
    ON async_exec_calls (name, expires) WHERE state = 'running';
CREATE INDEX IF NOT EXISTS async_exec_calls_finished
    ON async_exec_calls (expires) WHERE state = 'succeeded' OR state = 'dead';
CREATE UNIQUE INDEX IF NOT EXISTS async_exec_calls_unique
    ON async_exec_calls (name, unique_key)
    WHERE unique_key IS NOT NULL AND state <> 'succeeded' AND state <> 'dead';

CREATE TABLE IF NOT EXISTS async_exec_schedules (
    name TEXT NOT NULL PRIMARY KEY,
    last_tick INTEGER NOT NULL,
    timing TEXT NOT NULL
);

-- Any connection adds a call with `INSERT INTO async_exec_enqueue (envelope) VALUES (?1)`.
CREATE VIEW IF NOT EXISTS async_exec_enqueue (envelope) AS SELECT NULL WHERE 0;

CREATE TRIGGER IF NOT EXISTS async_exec_enqueue_insert INSTEAD OF INSERT ON async_exec_enqueue
BEGIN
    SELECT CASE
        WHEN length(CAST(NEW.envelope AS BLOB)) > 16777216
            THEN RAISE(ABORT, 'async_exec: the envelope is over 16 MiB. Pass a key to the data instead')
        WHEN typeof(NEW.envelope) <> 'text' OR instr(NEW.envelope, char(0)) OR NOT json_valid(NEW.envelope)
            THEN RAISE(ABORT, 'async_exec: the envelope is not JSON. Pass it as text')
        WHEN json_type(NEW.envelope, '$.version') IS NOT 'integer' OR json_extract(NEW.envelope, '$.version') <> 1
            THEN RAISE(ABORT, 'async_exec: the envelope must be an object whose "version" is 1')
        WHEN json_type(NEW.envelope, '$.id') IS NOT 'text'
            OR length(json_extract(NEW.envelope, '$.id')) NOT BETWEEN 1 AND 255
            THEN RAISE(ABORT, 'async_exec: the envelope''s "id" must be a string of 1 to 255 characters')
        WHEN json_type(NEW.envelope, '$.call') IS NOT 'text'
            OR length(json_extract(NEW.envelope, '$.call')) NOT BETWEEN 1 AND 200
            OR json_extract(NEW.envelope, '$.call') GLOB '*[^A-Za-z0-9_.:-]*'
            THEN RAISE(ABORT, 'async_exec: the envelope''s "call" must be the durable name of a function')
        WHEN json_type(NEW.envelope, '$.args') IS NOT 'object'
            THEN RAISE(ABORT, 'async_exec: the envelope''s "args" must be an object')
        WHEN json_type(NEW.envelope, '$.priority') NOT IN ('null', 'integer')
            OR json_extract(NEW.envelope, '$.priority') NOT BETWEEN -2147483648 AND 2147483647
            THEN RAISE(ABORT, 'async_exec: the envelope''s "priority" must be a 32-bit integer')
        WHEN json_type(NEW.envelope, '$.delay_ms') NOT IN ('null', 'integer')
            OR json_extract(NEW.envelope, '$.delay_ms') NOT BETWEEN 0 AND 31536000000000
            THEN RAISE(ABORT, 'async_exec: the envelope''s "delay_ms" must be an integer from 0 to 1,000 years')
        WHEN json_type(NEW.envelope, '$.unique') NOT IN ('null', 'text')
            THEN RAISE(ABORT, 'async_exec: the envelope''s "unique" must be a string')
    END;

    INSERT INTO async_exec_calls (id, name, state, priority, due, unique_key, envelope)
    VALUES (
        json_extract(NEW.envelope, '$.id'),
        json_extract(NEW.envelope, '$.call'),
        CASE WHEN json_extract(NEW.envelope, '$.delay_ms') > 0 THEN 'delayed' ELSE 'waiting' END,
        coalesce(json_extract(NEW.envelope, '$.priority'), 0),
        CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)
            + coalesce(json_extract(NEW.envelope, '$.delay_ms'), 0),
        json_extract(NEW.envelope, '$.unique'),
        NEW.envelope
    )
    ON CONFLICT DO NOTHING;
END;
