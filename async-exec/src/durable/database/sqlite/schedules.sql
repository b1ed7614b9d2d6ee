-- name: schedule
SELECT last_tick, timing, state, coalesce(attempts > 0, 0)
FROM async_exec_schedules AS schedules LEFT JOIN async_exec_calls ON id = ?1 || '@' || last_tick
WHERE schedules.name = ?1

-- name: withdraw
DELETE FROM async_exec_calls
WHERE id = ?1 AND +state = 'delayed' AND attempts = 0 AND EXISTS (
    SELECT 1 FROM async_exec_schedules WHERE name = ?2 AND last_tick = ?3 AND timing = ?4
)

-- name: advance
INSERT INTO async_exec_schedules (name, last_tick, timing) VALUES (?1, ?2, ?3)
ON CONFLICT (name) DO UPDATE SET last_tick = ?2, timing = ?3 WHERE last_tick = ?4 AND timing = ?5
