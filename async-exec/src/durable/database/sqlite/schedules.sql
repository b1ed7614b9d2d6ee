-- name: schedule
SELECT last_tick, timing, (SELECT state FROM async_exec_calls WHERE id = ?1 || '@' || last_tick)
FROM async_exec_schedules WHERE name = ?1

-- name: advance
INSERT INTO async_exec_schedules (name, last_tick, timing) VALUES (?1, ?2, ?3)
ON CONFLICT (name) DO UPDATE SET last_tick = ?2, timing = ?3 WHERE last_tick = ?4
