-- name: schedules
SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint, last_tick, timing, state,
    coalesce(attempts > 0, false)
FROM unnest($1) WITH ORDINALITY AS given (name, place)
LEFT JOIN async_exec.schedules ON schedules.name = given.name
-- The limit keeps this a look-up by key, whatever the statistics say.
LEFT JOIN LATERAL (
    SELECT state, attempts FROM async_exec.calls WHERE id = given.name || '@' || last_tick LIMIT 1
) AS tick ON true
ORDER BY place

-- name: advance
-- The row is locked before a call is deleted, so that `advanced` cannot fail once one has been.
WITH withdrawn AS (
    DELETE FROM async_exec.calls
    WHERE id = $12 AND state = 'delayed' AND attempts = 0 AND EXISTS (
        SELECT FROM async_exec.schedules WHERE name = $7 AND last_tick = $10 AND timing = $11 FOR UPDATE
    )
    RETURNING 1
), advanced AS (
    INSERT INTO async_exec.schedules (name, last_tick, timing)
    SELECT $7, $8, $9 WHERE $12 IS NULL OR EXISTS (SELECT FROM withdrawn)
    ON CONFLICT (name) DO UPDATE SET last_tick = $8, timing = $9
        WHERE schedules.last_tick = $10 AND schedules.timing = $11
    RETURNING 1
)
SELECT async_exec.add_2($1, $2, $3, $4, $5, $6) FROM advanced
