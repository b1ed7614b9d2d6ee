-- Revision 2.

DROP TRIGGER IF EXISTS async_exec_enqueue_insert;

CREATE TRIGGER async_exec_enqueue_insert INSTEAD OF INSERT ON async_exec_enqueue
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
        -- Half a surrogate pair becomes bytes that are not UTF-8, which `GLOB` reads as U+FFFD.
        WHEN replace(json_extract(NEW.envelope, '$.id'), char(65533), '') GLOB '*' || char(65533) || '*'
            THEN RAISE(ABORT, 'async_exec: the envelope''s "id" must be valid Unicode, with no half of a surrogate pair')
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

-- The revision is marked by an object and not by a row, so that it survives the emptying of tables.
CREATE VIEW IF NOT EXISTS async_exec_revision_2 AS SELECT 2 AS revision;
