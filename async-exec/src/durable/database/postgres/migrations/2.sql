-- Revision 2. Its routines have names of their own, so that processes of the release before keep
-- theirs. Only `enqueue` is for other programs.
--
-- A worker's request is a procedure, for two reasons. Its plans are kept even behind a pooler. And
-- it commits before it answers, so no row stays locked for a client that is slow or gone.

-- Begins each request. The routines rely on seeing what others have just committed. A queue goes
-- from empty to millions of rows faster than its statistics follow, so the settings leave the
-- planner only one plan for each statement, whatever the statistics say.
CREATE OR REPLACE PROCEDURE async_exec.begin_2(lock_wait_ms bigint) LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        COMMIT;
        SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    END IF;
    PERFORM set_config('lock_timeout', lock_wait_ms::text, true),
        set_config('plan_cache_mode', 'force_generic_plan', true), set_config('jit', 'off', true),
        set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
        set_config('enable_sort', 'off', true), set_config('enable_hashjoin', 'off', true),
        set_config('enable_mergejoin', 'off', true);
END $$;

-- Wakes workers. A transaction that notifies takes a global lock as it commits, and cannot be
-- prepared, so the setting `async_exec.notify` turns it off with any spelling of false.
CREATE OR REPLACE FUNCTION async_exec.notify_2(new_state text, call_name text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF lower(trim(coalesce(current_setting('async_exec.notify', true), '')))
        NOT IN ('0', 'f', 'fa', 'fal', 'fals', 'false', 'n', 'no', 'of', 'off')
    THEN
        PERFORM pg_notify('async_exec', new_state || ' ' || call_name);
    END IF;
END $$;

-- Gives how many were added. `keys` are the values of "unique" in UTF-8.
CREATE OR REPLACE FUNCTION async_exec.add_2(
    ids text[], names text[], priorities bigint[], delays_ms bigint[], keys bytea[], envelopes text[]
) RETURNS bigint LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    kind record;
    total bigint := 0;
BEGIN
    FOR kind IN
        WITH added AS (
            INSERT INTO async_exec.calls (id, name, state, priority, due, unique_key, envelope)
            SELECT id, name, CASE WHEN delay_ms > 0 THEN 'delayed' ELSE 'waiting' END, priority,
                moment + (place - 1) * interval '1 us' + delay_ms * interval '1 ms', sha256(key), envelope
            FROM unnest(ids, names, priorities, delays_ms, keys, envelopes)
                WITH ORDINALITY AS given (id, name, priority, delay_ms, key, envelope, place)
            -- Two batches that take their values in one order cannot each wait for the other.
            ORDER BY key, name COLLATE "C", place
            ON CONFLICT DO NOTHING
            RETURNING state, name
        )
        SELECT state, name, count(*) AS calls FROM added GROUP BY state, name
    LOOP
        PERFORM async_exec.notify_2(kind.state, kind.name);
        total := total + kind.calls;
    END LOOP;
    RETURN total;
END $$;

-- Text in UTF-8, from text in which each UTF-16 unit that is not ASCII may be written as chr(2) and
-- four hexadecimal digits.
CREATE OR REPLACE FUNCTION async_exec.unmark_2(marked text) RETURNS bytea
LANGUAGE sql STABLE STRICT AS $$
    SELECT coalesce(string_agg(CASE
        WHEN point IS NULL THEN convert_to(parts[4], 'UTF8')
        WHEN point < 2048 THEN substr(int8send(x'C080'::bigint + spread), 7)
        WHEN point < 65536 THEN substr(int8send(x'E08080'::bigint + spread), 6)
        ELSE substr(int8send(x'F0808080'::bigint + spread), 5)
    END, '' ORDER BY place), '')
    FROM regexp_matches(marked,
            '[[.STX.]](d[89ab][0-9a-f]{2})[[.STX.]]([0-9a-f]{4})|[[.STX.]]([0-9a-f]{4})|([^[.STX.]]+)', 'gi')
        WITH ORDINALITY AS found (parts, place),
        LATERAL (SELECT coalesce(('x' || parts[3])::bit(16)::bigint,
            65536 + (('x' || parts[1])::bit(16)::bigint & 1023) * 1024
                + (('x' || parts[2])::bit(16)::bigint & 1023))) AS code (point),
        -- Each byte of UTF-8 has six bits of the code point.
        LATERAL (SELECT (point & 63) + (point >> 6 & 63) * 256 + (point >> 12 & 63) * 65536
            + (point >> 18) * 16777216) AS bits (spread)
$$;

-- Adds a call in the caller's transaction. It gives false if its id is there already, or if its
-- "unique" value waits or runs. No error quotes the envelope.
CREATE OR REPLACE FUNCTION async_exec.enqueue_2(envelope text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    readable text;
    is_marked boolean := false;
    fields jsonb;
    problem text;
    key bytea;
    priority bigint;
    delay_ms bigint;
    new_state text;
BEGIN
    IF octet_length(envelope) > 16777216 THEN
        RAISE program_limit_exceeded USING MESSAGE =
            'async_exec: the envelope is over 16 MiB. Pass a key to the data instead';
    END IF;
    -- JSON may hold a NUL, and jsonb may not. The envelope itself is stored unchanged.
    readable := replace(replace(envelope, E'\\\\', E'\\u005c'), E'\\u0000', E'\\u0001');
    BEGIN
        BEGIN
            fields := readable::jsonb;
        EXCEPTION WHEN untranslatable_character OR feature_not_supported THEN
            -- An escape stands for a character that the database's encoding lacks.
            is_marked := true;
            fields := regexp_replace(readable, E'\\\\u(?!00[0-7])', E'\\\\u0002', 'g')::jsonb;
        END;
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
        WHEN is_marked AND strpos(fields ->> 'id', chr(2)) > 0
            THEN '''s "id" must have only characters of the database''s encoding'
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
    key := CASE WHEN is_marked THEN async_exec.unmark_2(fields ->> 'unique')
        ELSE convert_to(fields ->> 'unique', 'UTF8') END;
    priority := coalesce((fields ->> 'priority')::bigint, 0);
    delay_ms := coalesce((fields ->> 'delay_ms')::bigint, 0);
    IF key IS NULL OR current_setting('transaction_isolation') = 'read committed' THEN
        RETURN 1 = async_exec.add_2(ARRAY[fields ->> 'id'], ARRAY[fields ->> 'call'],
            ARRAY[priority], ARRAY[delay_ms], ARRAY[key], ARRAY[envelope]);
    END IF;

    -- At a stricter isolation, `ON CONFLICT` would abort the transaction if a worker has touched the
    -- equal call since the snapshot.
    new_state := CASE WHEN delay_ms > 0 THEN 'delayed' ELSE 'waiting' END;
    BEGIN
        INSERT INTO async_exec.calls (id, name, state, priority, due, unique_key, envelope)
        VALUES (fields ->> 'id', fields ->> 'call', new_state, priority,
            clock_timestamp() + delay_ms * interval '1 ms', sha256(key), envelope);
    EXCEPTION WHEN unique_violation THEN
        RETURN false;
    END;
    PERFORM async_exec.notify_2(new_state, fields ->> 'call');
    RETURN true;
END $$;

-- Only the body of `enqueue` changes, so that it keeps what its owner has set, such as
-- `SECURITY DEFINER`.
DO $$ BEGIN
    EXECUTE (
        SELECT replace(pg_get_functiondef(oid), prosrc, 'BEGIN RETURN async_exec.enqueue_2(envelope); END')
        FROM pg_catalog.pg_proc WHERE oid = 'async_exec.enqueue(text)'::regprocedure);
END $$;

-- Adds calls, but for those whose "unique" value an open transaction has stored. It gives their
-- positions, from 1, as all these procedures do.
--
-- Waiting for such a transaction could deadlock with it, and the server might abort that one. So a
-- wait ends long before the server looks for a deadlock.
CREATE OR REPLACE PROCEDURE async_exec.insert_2(
    lock_wait_ms bigint,
    ids text[], names text[], priorities bigint[], delays_ms bigint[], keys bytea[], envelopes text[],
    INOUT blocked bigint[] DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    value record;
BEGIN
    CALL async_exec.begin_2(lock_wait_ms);
    blocked := '{}';
    IF cardinality(array_remove(keys, NULL)) = 0 THEN
        PERFORM async_exec.add_2(ids, names, priorities, delays_ms, keys, envelopes);
        COMMIT;
        RETURN;
    END IF;

    LOCK TABLE async_exec.calls IN ROW EXCLUSIVE MODE;
    SET LOCAL lock_timeout = '10ms';
    BEGIN
        PERFORM async_exec.add_2(ids, names, priorities, delays_ms, keys, envelopes);
    EXCEPTION WHEN lock_not_available THEN
        -- Each value is tried and rolled back, so that none is held while the next one waits.
        SET LOCAL lock_timeout = '1ms';
        FOR value IN
            SELECT name, key, min(id) AS id, array_agg(place) AS places
            FROM unnest(ids, names, keys) WITH ORDINALITY AS given (id, name, key, place)
            WHERE key IS NOT NULL GROUP BY name, key
        LOOP
            BEGIN
                INSERT INTO async_exec.calls (id, name, state, priority, due, unique_key)
                VALUES (value.id, value.name, 'delayed', 0, 'infinity', sha256(value.key))
                ON CONFLICT DO NOTHING;
                RAISE transaction_rollback;
            EXCEPTION
                WHEN lock_not_available THEN blocked := blocked || value.places;
                WHEN transaction_rollback THEN NULL;
            END;
        END LOOP;
        SET LOCAL lock_timeout = '10ms';
        PERFORM async_exec.add_2(array_agg(id), array_agg(name), array_agg(priority),
            array_agg(delay_ms), array_agg(key), array_agg(envelope))
        FROM unnest(ids, names, priorities, delays_ms, keys, envelopes)
            WITH ORDINALITY AS given (id, name, priority, delay_ms, key, envelope, place)
        WHERE place <> ALL (blocked);
    END;
    -- The commit may wait for the lock of notifications.
    PERFORM set_config('lock_timeout', lock_wait_ms::text, true);
    COMMIT;
END $$;

-- Leases up to `wanted` calls, and no more once they have `max_bytes`. It gives a column in each
-- array, with NULL for an envelope of over `inline_bytes`. Of the priority `from_priority`, it
-- passes over the calls that were due before `from_due`.
--
-- The fence follows the clock, so that it is not given out twice if a failover undoes the claim.
CREATE OR REPLACE PROCEDURE async_exec.claim_2(
    lock_wait_ms bigint, call_name text, wanted_state text, wanted bigint, max_bytes bigint,
    inline_bytes bigint, lease_ms bigint, excused_losses bigint, from_priority bigint,
    from_due timestamptz,
    INOUT is_full boolean DEFAULT NULL, INOUT ids text[] DEFAULT NULL,
    INOUT envelopes text[] DEFAULT NULL, INOUT sizes bigint[] DEFAULT NULL,
    INOUT all_attempts bigint[] DEFAULT NULL, INOUT all_failures bigint[] DEFAULT NULL,
    INOUT reasons text[] DEFAULT NULL, INOUT fences bigint[] DEFAULT NULL,
    INOUT all_losses bigint[] DEFAULT NULL, INOUT all_used_ms bigint[] DEFAULT NULL,
    INOUT priorities bigint[] DEFAULT NULL, INOUT dues timestamptz[] DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    one tid;
    size bigint;
    picked tid[] := '{}';
    moment timestamptz;
BEGIN
    CALL async_exec.begin_2(lock_wait_ms);
    is_full := false;
    -- A loop locks no row that it leaves, which would hide that row from other workers.
    FOR one, size IN
        SELECT ctid, coalesce(octet_length(envelope), 0) + coalesce(octet_length(reason), 0) FROM (
            SELECT * FROM (
                SELECT ctid, envelope, reason FROM async_exec.calls
                WHERE wanted_state = 'suspect' AND name = call_name AND state = 'suspect'
                ORDER BY due FOR UPDATE SKIP LOCKED) AS suspects
            UNION ALL SELECT * FROM (
                SELECT ctid, envelope, reason FROM async_exec.calls
                WHERE wanted_state = 'waiting' AND name = call_name AND state = 'waiting'
                    AND -priority < -from_priority
                ORDER BY -priority, due FOR UPDATE SKIP LOCKED) AS higher
            UNION ALL SELECT * FROM (
                SELECT ctid, envelope, reason FROM async_exec.calls
                WHERE wanted_state = 'waiting' AND name = call_name AND state = 'waiting'
                    AND (-priority, due) >= (-from_priority, from_due)
                ORDER BY -priority, due FOR UPDATE SKIP LOCKED) AS later
        ) AS candidates
    LOOP
        picked := array_append(picked, one);
        max_bytes := max_bytes - size;
        is_full := max_bytes <= 0 OR cardinality(picked) >= wanted;
        EXIT WHEN is_full;
    END LOOP;
    IF cardinality(picked) = 0 THEN
        RETURN;
    END IF;

    moment := clock_timestamp();
    WITH leased AS (
        UPDATE async_exec.calls SET state = 'running', is_overdue = false,
            fence = greatest(fence + 1, (SELECT extract(epoch FROM moment) * 1000000)::bigint),
            expires = moment + lease_ms * interval '1 ms'
        WHERE ctid = ANY (picked)
        RETURNING id, envelope, attempts, failures, reason, fence, losses, started, priority, due
    )
    SELECT array_agg(id::text), array_agg(CASE WHEN octet_length(envelope) <= inline_bytes THEN envelope END),
        array_agg(coalesce(octet_length(envelope), 0)), array_agg(attempts), array_agg(failures),
        array_agg(reason), array_agg(fence), array_agg(losses),
        array_agg((extract(epoch FROM moment - started) * 1000)::bigint), array_agg(priority), array_agg(due)
    INTO ids, envelopes, sizes, all_attempts, all_failures, reasons, fences, all_losses, all_used_ms,
        priorities, dues
    FROM leased;
    IF wanted_state = 'suspect' THEN
        UPDATE async_exec.calls SET losses = losses - 1 WHERE id = ids[1] AND losses = excused_losses;
    END IF;
    COMMIT;
END $$;

-- Here and in `settle_2`, each row is looked up by itself in a lateral subquery. As a plain join, the
-- planner could walk the whole table for a queue that it takes to be empty. A row that someone has
-- locked is passed over, so that it holds up no other. No sweep can take that row meanwhile.
CREATE OR REPLACE PROCEDURE async_exec.renew_2(
    lock_wait_ms bigint, ids text[], fences bigint[], all_losses bigint[], lease_ms bigint,
    INOUT lost bigint[] DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    renewed bigint;
BEGIN
    CALL async_exec.begin_2(lock_wait_ms);
    -- If a crash undoes this, the lease is only overdue sooner.
    SET LOCAL synchronous_commit = off;
    UPDATE async_exec.calls SET
        expires = clock_timestamp() + lease_ms * interval '1 ms', is_overdue = false, losses = given.losses
    FROM unnest(ids, fences, all_losses) AS given (id, fence, losses), LATERAL (
        SELECT ctid FROM async_exec.calls WHERE id = given.id AND fence = given.fence
        FOR UPDATE SKIP LOCKED) AS held
    WHERE calls.ctid = held.ctid;
    GET DIAGNOSTICS renewed = ROW_COUNT;
    lost := ARRAY(
        SELECT place FROM unnest(ids, fences) WITH ORDINALITY AS given (id, fence, place)
        WHERE renewed < cardinality(ids)
            AND given.fence IS DISTINCT FROM (SELECT fence FROM async_exec.calls WHERE id = given.id));
    COMMIT;
END $$;

-- The text itself if the database's encoding has its characters.
CREATE OR REPLACE FUNCTION async_exec.decode_2(utf8 bytea, escaped text) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
    RETURN convert_from(utf8, 'UTF8');
EXCEPTION WHEN data_exception THEN
    RETURN escaped;
END $$;

-- A reason is in `reasons`. If the database's encoding may lack its characters, it has escapes
-- there, and is whole in `utf8_reasons`.
CREATE OR REPLACE PROCEDURE async_exec.settle_2(
    lock_wait_ms bigint, ids text[], fences bigint[], states text[], all_due_in_ms bigint[],
    all_keep_ms bigint[], all_attempts bigint[], all_failures bigint[], all_losses bigint[],
    reasons text[], utf8_reasons bytea[], all_used_ms bigint[],
    INOUT lost bigint[] DEFAULT NULL, INOUT locked bigint[] DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    kind record;
    settled bigint := 0;
BEGIN
    CALL async_exec.begin_2(lock_wait_ms);
    FOR kind IN
        WITH changed AS (
            UPDATE async_exec.calls SET
                state = given.state, fence = calls.fence + 1, attempts = given.attempts,
                failures = given.failures, losses = given.losses,
                reason = CASE WHEN utf8 IS NULL THEN given.reason ELSE async_exec.decode_2(utf8, given.reason) END,
                started = moment - used_ms * interval '1 ms',
                due = coalesce(moment + due_in_ms * interval '1 ms', due),
                expires = moment + keep_ms * interval '1 ms',
                envelope = CASE WHEN given.state <> 'succeeded' THEN envelope END
            FROM unnest(ids, fences, states, all_due_in_ms, all_keep_ms, all_attempts, all_failures,
                    all_losses, reasons, utf8_reasons, all_used_ms)
                AS given (id, fence, state, due_in_ms, keep_ms, attempts, failures, losses, reason, utf8, used_ms),
                LATERAL (
                    SELECT ctid FROM async_exec.calls WHERE id = given.id AND fence = given.fence
                    FOR UPDATE SKIP LOCKED) AS held
            WHERE calls.ctid = held.ctid
            RETURNING calls.state, calls.name
        )
        SELECT state, name, count(*) AS calls FROM changed GROUP BY state, name
    LOOP
        settled := settled + kind.calls;
        IF kind.state IN ('waiting', 'delayed') THEN
            PERFORM async_exec.notify_2(kind.state, kind.name);
        END IF;
    END LOOP;
    IF settled < cardinality(ids) THEN
        -- A row that has the outcome already got it here, or from a try whose answer was lost.
        SELECT array_agg(place) FILTER (WHERE stored.fence IS DISTINCT FROM given.fence),
            array_agg(place) FILTER (WHERE stored.fence = given.fence)
        INTO lost, locked
        FROM unnest(ids, fences, states) WITH ORDINALITY AS given (id, fence, state, place)
            LEFT JOIN LATERAL (
                SELECT fence, state FROM async_exec.calls WHERE id = given.id LIMIT 1) AS stored ON true
        WHERE (stored.fence, stored.state) IS DISTINCT FROM (given.fence + 1, given.state);
    END IF;
    COMMIT;
END $$;

-- A count of the index entries that searches have read. Only the difference of two has a meaning.
CREATE OR REPLACE FUNCTION async_exec.entries_read_2() RETURNS bigint LANGUAGE sql AS $$
    SELECT pg_stat_get_xact_tuples_returned('async_exec.calls_waiting'::regclass)
        + pg_stat_get_xact_tuples_returned('async_exec.calls_parked'::regclass)
        + pg_stat_get_xact_tuples_returned('async_exec.calls_running'::regclass)
$$;

-- For each of these functions, makes due calls wait and ends leases, unless `grace_ms` is NULL. It
-- passes over what was due or had ended before `since`. It gives where each one's first waiting
-- call stands, from the position that is given for it as in `claim_2`.
CREATE OR REPLACE PROCEDURE async_exec.sweep_2(
    lock_wait_ms bigint, names text[], from_priorities bigint[], from_dues timestamptz[],
    since timestamptz, wanted bigint, grace_ms bigint, losses_until_suspect bigint,
    INOUT moment timestamptz DEFAULT NULL, INOUT entries_read bigint DEFAULT NULL,
    INOUT has_more boolean DEFAULT NULL, INOUT next_due_ms bigint DEFAULT NULL,
    INOUT have_suspects boolean[] DEFAULT NULL, INOUT first_priorities bigint[] DEFAULT NULL,
    INOUT first_dues timestamptz[] DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    ready tid[];
    ended tid[];
    moved text;
BEGIN
    CALL async_exec.begin_2(lock_wait_ms);
    -- A grace must count from after any wait for the table.
    LOCK TABLE async_exec.calls IN ROW EXCLUSIVE MODE;
    moment := clock_timestamp();
    entries_read := async_exec.entries_read_2();
    since := coalesce(since, '-infinity');
    ready := ARRAY(
        SELECT found.ctid FROM unnest(names) AS given (name), LATERAL (
            SELECT ctid FROM async_exec.calls
            WHERE name = given.name AND state = 'delayed' AND due BETWEEN since AND moment
            ORDER BY due LIMIT wanted FOR UPDATE SKIP LOCKED) AS found);
    ended := ARRAY(
        SELECT found.ctid FROM unnest(names) AS given (name), LATERAL (
            SELECT ctid FROM async_exec.calls
            WHERE name = given.name AND state = 'running' AND expires BETWEEN since AND moment
            FOR UPDATE SKIP LOCKED) AS found
        WHERE grace_ms IS NOT NULL);
    has_more := cardinality(ready) >= wanted;

    IF cardinality(ready) + cardinality(ended) > 0 THEN
        FOR moved IN
            WITH promoted AS (
                UPDATE async_exec.calls SET state = 'waiting' WHERE ctid = ANY (ready) RETURNING name
            ), taken_back AS (
                UPDATE async_exec.calls SET
                    state = CASE WHEN losses + 1 < losses_until_suspect THEN 'waiting' ELSE 'suspect' END,
                    losses = losses + 1, attempts = attempts + 1, fence = fence + 1, expires = NULL
                WHERE ctid = ANY (ended) AND is_overdue RETURNING name
            ), overdue AS (
                UPDATE async_exec.calls
                SET is_overdue = true, expires = clock_timestamp() + grace_ms * interval '1 ms'
                WHERE ctid = ANY (ended) AND NOT is_overdue
            )
            SELECT name FROM promoted UNION SELECT name FROM taken_back
        LOOP
            PERFORM async_exec.notify_2('waiting', moved);
        END LOOP;
    END IF;

    SELECT
        -- Calls that another worker is moving at this moment are no reason to ask again at once.
        ceil(extract(epoch FROM min((
            SELECT due FROM async_exec.calls
            WHERE name = given.name AND state = 'delayed' AND due > moment AND due < 'infinity'
            ORDER BY due LIMIT 1)) - moment) * 1000),
        array_agg((
            SELECT true FROM async_exec.calls WHERE name = given.name AND state = 'suspect' LIMIT 1
        ) IS NOT NULL),
        array_agg(first.priority), array_agg(first.due)
    INTO next_due_ms, have_suspects, first_priorities, first_dues
    FROM unnest(names, from_priorities, from_dues) AS given (name, priority, due) LEFT JOIN LATERAL (
        (SELECT priority, due FROM async_exec.calls
            WHERE name = given.name AND state = 'waiting' AND -priority < -given.priority
            ORDER BY -priority, due LIMIT 1)
        UNION ALL (SELECT priority, due FROM async_exec.calls
            WHERE name = given.name AND state = 'waiting'
                AND (-priority, due) >= (-given.priority, given.due)
            ORDER BY -priority, due LIMIT 1)
        LIMIT 1) AS first ON true;
    entries_read := async_exec.entries_read_2() - entries_read;
    COMMIT;
END $$;

CREATE OR REPLACE PROCEDURE async_exec.purge_2(
    lock_wait_ms bigint, wanted bigint, INOUT purged bigint DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    picked tid[];
    one tid;
BEGIN
    CALL async_exec.begin_2(lock_wait_ms);
    picked := ARRAY(
        SELECT ctid FROM async_exec.calls WHERE state IN ('succeeded', 'dead') AND expires <= now()
        ORDER BY expires LIMIT wanted FOR UPDATE SKIP LOCKED);
    BEGIN
        DELETE FROM async_exec.calls WHERE ctid = ANY (picked);
    EXCEPTION WHEN integrity_constraint_violation THEN
        -- A foreign key of the application's names some call, which must hold up no other.
        FOREACH one IN ARRAY picked LOOP
            BEGIN
                DELETE FROM async_exec.calls WHERE ctid = one;
            EXCEPTION WHEN integrity_constraint_violation THEN
                UPDATE async_exec.calls SET expires = now() + interval '1 hour' WHERE ctid = one;
            END;
        END LOOP;
    END;
    purged := cardinality(picked);
    COMMIT;
END $$;

-- Leaves a call dead if its "unique" value waits, runs, or is stored by an open transaction.
CREATE OR REPLACE PROCEDURE async_exec.resend_2(
    lock_wait_ms bigint, call_name text, ids text[], INOUT resent bigint DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    one text;
    has_waited boolean := true;
BEGIN
    resent := 0;
    FOREACH one IN ARRAY ids LOOP
        -- The open transaction may come to wait for a value that is revived here.
        IF has_waited THEN
            COMMIT;
            CALL async_exec.begin_2(lock_wait_ms);
            LOCK TABLE async_exec.calls IN ROW EXCLUSIVE MODE;
            has_waited := false;
        END IF;
        BEGIN
            SET LOCAL lock_timeout = '10ms';
            -- The row comparison keeps the planner from the indexes of dead calls.
            UPDATE async_exec.calls
            SET state = 'waiting', due = clock_timestamp(), expires = NULL, attempts = 0, failures = 0,
                losses = 0, started = NULL, reason = NULL
            WHERE id = one AND (name, state) IS NOT DISTINCT FROM (call_name, 'dead');
            resent := resent + FOUND::integer;
            PERFORM set_config('lock_timeout', lock_wait_ms::text, true);
        EXCEPTION
            WHEN unique_violation THEN NULL;
            WHEN lock_not_available THEN has_waited := true;
        END;
    END LOOP;
    PERFORM async_exec.notify_2('waiting', call_name);
    COMMIT;
END $$;

-- The revision is marked by an object and not by a row, so that it survives the emptying of tables.
CREATE OR REPLACE FUNCTION async_exec.revision_2() RETURNS void LANGUAGE sql AS '';

-- Whoever may run the routines of revision 1 may run these, whatever the default privileges are.
DO $$
DECLARE
    routine regprocedure;
    role_name text;
BEGIN
    FOR routine, role_name IN
        SELECT later.oid, CASE WHEN grantee = 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_catalog.pg_proc AS earlier JOIN pg_catalog.pg_proc AS later USING (pronamespace),
            aclexplode(coalesce(earlier.proacl, acldefault('f', earlier.proowner)))
        WHERE pronamespace = 'async_exec'::regnamespace AND earlier.proname = 'add'
            AND right(later.proname, 2) = '_2'
    LOOP
        EXECUTE format('GRANT EXECUTE ON ROUTINE %s TO %s', routine, role_name);
    END LOOP;
END $$;
