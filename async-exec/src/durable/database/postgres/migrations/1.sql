-- The tables and functions of async-exec, version 1. Only `enqueue` is for other programs.

DO $$ BEGIN
    -- `IF NOT EXISTS` would need the right to create schemas even if this one is there.
    IF to_regnamespace('async_exec') IS NULL THEN CREATE SCHEMA async_exec; END IF;
END $$;

CREATE TABLE IF NOT EXISTS async_exec.version (version integer PRIMARY KEY);
INSERT INTO async_exec.version SELECT 1 WHERE NOT EXISTS (SELECT FROM async_exec.version);

CREATE TABLE IF NOT EXISTS async_exec.calls (
    -- When it may run, or when it died.
    due timestamptz NOT NULL,
    -- When its lease ends, or when it is deleted if it is finished.
    expires timestamptz,
    -- When its body first started, if it has failed since.
    started timestamptz,
    priority bigint NOT NULL,
    fence bigint NOT NULL DEFAULT 0,
    attempts bigint NOT NULL DEFAULT 0,
    failures bigint NOT NULL DEFAULT 0,
    losses bigint NOT NULL DEFAULT 0,
    is_overdue boolean NOT NULL DEFAULT false,
    id text COLLATE "C" PRIMARY KEY,
    -- The function's durable name.
    name text COLLATE "C" NOT NULL,
    -- delayed, waiting, suspect, running, succeeded or dead.
    state text COLLATE "C" NOT NULL,
    -- The SHA-256 of the envelope's "unique".
    unique_key bytea,
    reason text,
    -- NULL once it has succeeded.
    envelope text
) WITH (autovacuum_vacuum_scale_factor = 0.02, vacuum_truncate = false);

CREATE INDEX IF NOT EXISTS calls_waiting
    ON async_exec.calls (name, (-priority), due) WHERE state = 'waiting';
CREATE INDEX IF NOT EXISTS calls_parked
    ON async_exec.calls (name, state, due) WHERE state IN ('delayed', 'suspect', 'dead');
CREATE INDEX IF NOT EXISTS calls_running
    ON async_exec.calls (name, expires) WHERE state = 'running';
CREATE INDEX IF NOT EXISTS calls_finished
    ON async_exec.calls (expires) WHERE state IN ('succeeded', 'dead');
CREATE UNIQUE INDEX IF NOT EXISTS calls_unique
    ON async_exec.calls (name, unique_key)
    WHERE unique_key IS NOT NULL AND state NOT IN ('succeeded', 'dead');

CREATE TABLE IF NOT EXISTS async_exec.schedules (
    name text COLLATE "C" PRIMARY KEY,
    -- In milliseconds since 1970.
    last_tick bigint NOT NULL,
    timing text NOT NULL
);

-- Wakes workers. A transaction that notifies takes a global lock as it commits, and cannot be
-- prepared, so the setting `async_exec.notify` can turn it off.
CREATE OR REPLACE FUNCTION async_exec.hint(new_state text, call_name text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('async_exec.notify', true) IS DISTINCT FROM 'off' THEN
        PERFORM pg_notify('async_exec', new_state || ' ' || call_name);
    END IF;
END $$;

-- Gives how many were added.
CREATE OR REPLACE FUNCTION async_exec.add(
    ids text[], names text[], priorities bigint[], delays_ms bigint[], keys text[], envelopes text[]
) RETURNS bigint LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    kind record;
    total bigint := 0;
BEGIN
    FOR kind IN
        WITH added AS (
            INSERT INTO async_exec.calls (id, name, state, priority, due, unique_key, envelope)
            SELECT id, name, CASE WHEN delay_ms > 0 THEN 'delayed' ELSE 'waiting' END, priority,
                clock_timestamp() + delay_ms * interval '1 ms', sha256(convert_to(key, 'UTF8')), envelope
            FROM unnest(ids, names, priorities, delays_ms, keys, envelopes)
                AS given (id, name, priority, delay_ms, key, envelope)
            ON CONFLICT DO NOTHING
            RETURNING state, name
        )
        SELECT state, name, count(*) AS calls FROM added GROUP BY state, name
    LOOP
        PERFORM async_exec.hint(kind.state, kind.name);
        total := total + kind.calls;
    END LOOP;
    RETURN total;
END $$;

-- Adds a call in the caller's transaction. It gives false if its id is there already, or if its
-- "unique" value waits or runs. No error quotes the envelope.
CREATE OR REPLACE FUNCTION async_exec.enqueue(envelope text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    fields jsonb;
    problem text;
BEGIN
    IF octet_length(envelope) > 16777216 THEN
        RAISE program_limit_exceeded USING MESSAGE =
            'async_exec: the envelope is over 16 MiB. Pass a key to the data instead';
    END IF;
    BEGIN
        -- JSON may hold a NUL, and jsonb may not. The envelope itself is stored unchanged.
        fields := replace(replace(envelope, E'\\\\', E'\\u005c'), E'\\u0000', E'\\u0001')::jsonb;
    EXCEPTION WHEN data_exception THEN
        fields := NULL;
    END;
    problem := CASE
        WHEN fields IS NULL THEN ' is not JSON. Pass it as text'
        WHEN (fields -> 'version')::text IS DISTINCT FROM '1'
            THEN ' must be an object whose "version" is 1'
        WHEN jsonb_typeof(fields -> 'id') IS DISTINCT FROM 'string'
            OR length(fields ->> 'id') NOT BETWEEN 1 AND 255
            THEN '''s "id" must be a string of 1 to 255 characters'
        WHEN jsonb_typeof(fields -> 'call') IS DISTINCT FROM 'string'
            OR length(fields ->> 'call') > 200 OR (fields ->> 'call') COLLATE "C" !~ '^[A-Za-z0-9_.:-]+$'
            THEN '''s "call" must be the durable name of a function'
        WHEN jsonb_typeof(fields -> 'args') IS DISTINCT FROM 'object'
            THEN '''s "args" must be an object'
        WHEN fields -> 'priority' <> 'null' AND NOT ((fields -> 'priority')::text ~ '^-?[0-9]+$'
            AND fields -> 'priority' BETWEEN '-2147483648' AND '2147483647')
            THEN '''s "priority" must be a 32-bit integer'
        WHEN fields -> 'delay_ms' <> 'null' AND NOT ((fields -> 'delay_ms')::text ~ '^[0-9]+$'
            AND fields -> 'delay_ms' <= '31536000000000')
            THEN '''s "delay_ms" must be an integer from 0 to 1,000 years'
        WHEN jsonb_typeof(fields -> 'unique') NOT IN ('null', 'string')
            THEN '''s "unique" must be a string'
    END;
    IF problem IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'async_exec: the envelope' || problem;
    END IF;
    RETURN 1 = async_exec.add(
        ARRAY[fields ->> 'id'], ARRAY[fields ->> 'call'],
        ARRAY[coalesce((fields ->> 'priority')::bigint, 0)],
        ARRAY[coalesce((fields ->> 'delay_ms')::bigint, 0)],
        ARRAY[fields ->> 'unique'], ARRAY[envelope]);
END $$;

-- The workers' requests are functions, so that their plans are kept even behind a pooler.

-- Of the priority `from_priority`, it passes over the calls that were due before `from_due`.
CREATE OR REPLACE FUNCTION async_exec.claim(
    call_name text, wanted bigint, lease_ms bigint, from_priority bigint, from_due timestamptz
) RETURNS SETOF async_exec.calls LANGUAGE plpgsql AS $$
DECLARE
    picked tid[];
    moment timestamptz := clock_timestamp();
BEGIN
    picked := ARRAY(
        SELECT ctid FROM async_exec.calls
        WHERE name = call_name AND state = 'waiting' AND -priority < -from_priority
        ORDER BY -priority, due LIMIT wanted FOR UPDATE SKIP LOCKED);
    IF from_due IS NOT NULL THEN
        picked := picked || ARRAY(
            SELECT ctid FROM async_exec.calls
            WHERE name = call_name AND state = 'waiting' AND (-priority, due) >= (-from_priority, from_due)
            ORDER BY -priority, due LIMIT wanted - cardinality(picked) FOR UPDATE SKIP LOCKED);
    END IF;
    IF cardinality(picked) > 0 THEN
        RETURN QUERY SELECT * FROM async_exec.lease(picked, moment, lease_ms);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION async_exec.claim_suspect(call_name text, lease_ms bigint)
RETURNS SETOF async_exec.calls LANGUAGE plpgsql AS $$
DECLARE
    picked tid[];
BEGIN
    picked := ARRAY(
        SELECT ctid FROM async_exec.calls WHERE name = call_name AND state = 'suspect'
        ORDER BY due LIMIT 1 FOR UPDATE SKIP LOCKED);
    RETURN QUERY SELECT * FROM async_exec.lease(picked, clock_timestamp(), lease_ms);
END $$;

-- The commit does not wait for the disk. The fence follows the clock, so that it is not given out
-- twice if a crash of the server undoes the claim.
CREATE OR REPLACE FUNCTION async_exec.lease(picked tid[], moment timestamptz, lease_ms bigint)
RETURNS SETOF async_exec.calls LANGUAGE plpgsql AS $$
DECLARE
    microseconds bigint := extract(epoch FROM moment) * 1000000;
    ends timestamptz := moment + lease_ms * interval '1 ms';
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    RETURN QUERY UPDATE async_exec.calls
    SET state = 'running', fence = greatest(fence + 1, microseconds), expires = ends, is_overdue = false
    WHERE ctid = ANY (picked)
    RETURNING *;
END $$;

-- Gives the positions, from 1, of those that are still held. So does `settle`.
CREATE OR REPLACE FUNCTION async_exec.renew(ids text[], fences bigint[], lease_ms bigint)
RETURNS SETOF bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY UPDATE async_exec.calls
    SET expires = clock_timestamp() + lease_ms * interval '1 ms', is_overdue = false
    FROM unnest(ids, fences) WITH ORDINALITY AS given (id, fence, place)
    WHERE calls.id = given.id AND calls.fence = given.fence
    RETURNING given.place;
END $$;

CREATE OR REPLACE FUNCTION async_exec.settle(
    ids text[], fences bigint[], states text[], waits_ms bigint[], all_attempts bigint[],
    all_failures bigint[], all_losses bigint[], reasons text[], all_used_ms bigint[]
) RETURNS SETOF bigint LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := clock_timestamp();
BEGIN
    RETURN QUERY UPDATE async_exec.calls SET
        state = given.state, fence = calls.fence + 1, attempts = given.attempts,
        failures = given.failures, losses = given.losses, reason = given.reason,
        started = moment - used_ms * interval '1 ms',
        due = CASE given.state
            WHEN 'delayed' THEN moment + wait_ms * interval '1 ms' WHEN 'dead' THEN moment ELSE due END,
        expires = CASE WHEN given.state IN ('succeeded', 'dead') THEN moment + wait_ms * interval '1 ms' END,
        envelope = CASE WHEN given.state <> 'succeeded' THEN envelope END
    FROM unnest(ids, fences, states, waits_ms, all_attempts, all_failures, all_losses, reasons, all_used_ms)
        WITH ORDINALITY AS given (id, fence, state, wait_ms, attempts, failures, losses, reason, used_ms, place)
    WHERE calls.id = given.id AND calls.fence = given.fence
    RETURNING given.place;

    IF states && ARRAY['waiting', 'delayed'] THEN
        PERFORM async_exec.hint(given.state, calls.name)
        FROM unnest(ids, states) AS given (id, state) JOIN async_exec.calls ON calls.id = given.id
        WHERE given.state IN ('waiting', 'delayed');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION async_exec.sweep(
    call_name text, wanted bigint, grace_ms bigint, losses_until_suspect bigint,
    OUT next_due_ms bigint, OUT has_suspects boolean
) LANGUAGE plpgsql AS $$
DECLARE
    picked tid[];
    moment timestamptz := clock_timestamp();
BEGIN
    picked := ARRAY(
        SELECT ctid FROM async_exec.calls WHERE name = call_name AND state = 'delayed' AND due <= moment
        ORDER BY due LIMIT wanted FOR UPDATE SKIP LOCKED);
    IF cardinality(picked) > 0 THEN
        UPDATE async_exec.calls SET state = 'waiting' WHERE ctid = ANY (picked);
        PERFORM async_exec.hint('waiting', call_name);
    END IF;
    -- Calls that another worker is moving at this moment are no reason to ask again at once.
    SELECT ceil(extract(epoch FROM due - moment) * 1000) INTO next_due_ms FROM async_exec.calls
    WHERE name = call_name AND state = 'delayed' AND due > moment ORDER BY due LIMIT 1;
    IF cardinality(picked) = wanted THEN next_due_ms := 0; END IF;

    picked := ARRAY(
        SELECT ctid FROM async_exec.calls WHERE name = call_name AND state = 'running' AND expires < moment
        FOR UPDATE SKIP LOCKED);
    IF cardinality(picked) > 0 THEN
        UPDATE async_exec.calls SET
            state = CASE WHEN losses + 1 < losses_until_suspect THEN 'waiting' ELSE 'suspect' END,
            losses = losses + 1, attempts = attempts + 1, fence = fence + 1, expires = NULL
        WHERE ctid = ANY (picked) AND is_overdue;
        UPDATE async_exec.calls SET is_overdue = true, expires = moment + grace_ms * interval '1 ms'
        WHERE ctid = ANY (picked) AND NOT is_overdue;
    END IF;
    has_suspects := EXISTS (SELECT FROM async_exec.calls WHERE name = call_name AND state = 'suspect');
END $$;

CREATE OR REPLACE FUNCTION async_exec.purge(wanted bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    picked tid[];
BEGIN
    picked := ARRAY(
        SELECT ctid FROM async_exec.calls WHERE state IN ('succeeded', 'dead') AND expires <= now()
        ORDER BY expires LIMIT wanted FOR UPDATE SKIP LOCKED);
    DELETE FROM async_exec.calls WHERE ctid = ANY (picked);
    RETURN cardinality(picked);
END $$;

CREATE OR REPLACE FUNCTION async_exec.resend(call_name text, ids text[]) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    one text;
    picked tid;
    total bigint := 0;
BEGIN
    -- One at a time, because two of them may have the same "unique" value.
    FOREACH one IN ARRAY ids LOOP
        SELECT ctid INTO picked FROM async_exec.calls WHERE id = one FOR UPDATE;
        UPDATE async_exec.calls AS dead
        SET state = 'waiting', due = clock_timestamp(), expires = NULL, attempts = 0, failures = 0,
            losses = 0, started = NULL, reason = NULL
        WHERE ctid = picked AND (name, state) IS NOT DISTINCT FROM (call_name, 'dead') AND NOT EXISTS (
            SELECT FROM async_exec.calls WHERE name = dead.name AND unique_key = dead.unique_key
                AND state NOT IN ('succeeded', 'dead'));
        total := total + FOUND::integer;
    END LOOP;
    PERFORM async_exec.hint('waiting', call_name);
    RETURN total;
END $$;

-- A queue goes from empty to millions of rows faster than its statistics follow. These settings
-- leave the planner only the indexes above, whatever the statistics say.
DO $$
DECLARE
    request text;
BEGIN
    FOREACH request IN ARRAY ARRAY['claim', 'claim_suspect', 'renew', 'settle', 'sweep', 'purge', 'resend'] LOOP
        EXECUTE format(
            'ALTER FUNCTION async_exec.%I SET plan_cache_mode = force_generic_plan SET jit = off '
            'SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off '
            'SET enable_hashjoin = off SET enable_mergejoin = off', request);
    END LOOP;
END $$;
