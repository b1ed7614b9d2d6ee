-- A database as version 1 left it, with a call in each state. Every release must read it.

CREATE TABLE IF NOT EXISTS async_exec_version (version INTEGER NOT NULL);
INSERT INTO async_exec_version SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM async_exec_version);

CREATE TABLE IF NOT EXISTS async_exec_calls (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    state TEXT NOT NULL,
    priority INTEGER NOT NULL,
    due INTEGER NOT NULL,
    expires INTEGER,
    is_overdue INTEGER NOT NULL DEFAULT 0,
    fence INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    failures INTEGER NOT NULL DEFAULT 0,
    losses INTEGER NOT NULL DEFAULT 0,
    started INTEGER,
    unique_key TEXT,
    reason TEXT,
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

INSERT INTO async_exec_calls
    (id, name, state, priority, due, expires, fence, attempts, failures, losses, started, unique_key, reason, envelope)
VALUES
    ('waiting', 'send-receipt', 'waiting', 0, 1767225600000, NULL, 0, 0, 0, 0, NULL, '1', NULL,
        '{"version":1,"id":"waiting","call":"send-receipt","args":{"order":1,"to":"waiting"},"unique":"1"}'),
    ('delayed', 'send-receipt', 'delayed', 0, 32503680000000, NULL, 0, 0, 0, 0, NULL, '2', NULL,
        '{"version":1,"id":"delayed","call":"send-receipt","args":{"order":2,"to":"delayed"},"unique":"2"}'),
    ('retrying', 'send-receipt', 'delayed', 0, 1767225600000, NULL, 2, 1, 1, 0, 1767225600000, '3', 'attempt 1 failed: busy',
        '{"version":1,"id":"retrying","call":"send-receipt","args":{"order":3,"to":"retrying"},"unique":"3"}'),
    ('running', 'send-receipt', 'running', 0, 1767225600000, 1767225600000, 1, 0, 0, 0, NULL, '4', NULL,
        '{"version":1,"id":"running","call":"send-receipt","args":{"order":4,"to":"running"},"unique":"4"}'),
    ('suspect', 'send-receipt', 'suspect', 0, 1767225600000, NULL, 4, 2, 0, 2, NULL, '5', NULL,
        '{"version":1,"id":"suspect","call":"send-receipt","args":{"order":5,"to":"suspect"},"unique":"5"}'),
    ('dead', 'send-receipt', 'dead', 0, 1767225600000, 32503680000000, 6, 3, 2, 0, 1767225600000, '6', 'failed: no inbox',
        '{"version":1,"id":"dead","call":"send-receipt","args":{"order":6,"to":"dead"},"unique":"6"}'),
    ('succeeded', 'send-receipt', 'succeeded', 0, 1767225600000, 32503680000000, 2, 1, 0, 0, NULL, '7', NULL,
        NULL);

INSERT INTO async_exec_schedules (name, last_tick, timing) VALUES ('beat', 1767225600000, 'fixed_rate 100ms');
