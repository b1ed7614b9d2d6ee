-- name: schedule
SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint, last_tick, timing,
    (SELECT state FROM async_exec.calls WHERE id = $1 || '@' || last_tick)
FROM (SELECT) AS one LEFT JOIN async_exec.schedules ON name = $1

-- name: add_ticks
WITH advanced AS (
    INSERT INTO async_exec.schedules (name, last_tick, timing) VALUES ($7, $8, $9)
    ON CONFLICT (name) DO UPDATE SET last_tick = $8, timing = $9 WHERE schedules.last_tick = $10
    RETURNING 1
)
SELECT async_exec.add_2($1, $2, $3, $4, $5, $6) FROM advanced
