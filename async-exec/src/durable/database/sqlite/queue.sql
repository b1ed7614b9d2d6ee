-- name: insert
INSERT INTO async_exec_calls (id, name, state, priority, due, unique_key, envelope)
VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING

-- name: waiting
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_waiting
WHERE name = ?1 AND state = 'waiting' ORDER BY priority DESC, due, seq LIMIT ?2

-- name: suspects
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
WHERE name = ?1 AND state = 'suspect' ORDER BY due LIMIT ?2

-- name: claimed
SELECT id, envelope, attempts, failures, reason, max(fence + 1, ?2), losses, ?2 - started
FROM async_exec_calls WHERE seq = ?1

-- name: lease
UPDATE async_exec_calls
SET state = 'running', fence = ?2, expires = ?3, is_overdue = 0, losses = ?4
WHERE seq = ?1

-- name: envelope
SELECT envelope FROM async_exec_calls WHERE seq = ?1

-- name: renew
UPDATE async_exec_calls SET expires = ?3, is_overdue = 0, losses = ?4 WHERE seq = ?1 AND fence = ?2

-- name: settle
UPDATE async_exec_calls SET
    state = ?3, fence = fence + 1, due = coalesce(?4, due), expires = ?5, attempts = ?6,
    failures = ?7, losses = ?8, reason = ?9, started = ?10,
    envelope = CASE WHEN ?3 <> 'succeeded' THEN envelope END
WHERE seq = ?1 AND fence = ?2

-- name: next_name
-- The next function that has any call to look at, so that idle functions cost nothing.
SELECT min(name) FROM (
    SELECT min(name) AS name FROM async_exec_calls INDEXED BY async_exec_calls_waiting
    WHERE name >= ?1 AND state = 'waiting'
    UNION ALL SELECT min(name) FROM async_exec_calls INDEXED BY async_exec_calls_parked
    WHERE name >= ?1 AND (state = 'delayed' OR state = 'suspect' OR state = 'dead')
    UNION ALL SELECT min(name) FROM async_exec_calls INDEXED BY async_exec_calls_running
    WHERE name >= ?1 AND state = 'running'
)

-- name: next_due
-- Both clocks are cut to whole milliseconds, so a call is sure to be due only after its moment.
SELECT due + 1 - ?2 FROM async_exec_calls INDEXED BY async_exec_calls_parked
WHERE name = ?1 AND state = 'delayed' ORDER BY due LIMIT 1

-- name: promote
UPDATE async_exec_calls SET state = 'waiting' WHERE seq IN (
    SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
    WHERE name = ?1 AND state = 'delayed' AND due < ?2 ORDER BY due LIMIT ?3
)

-- name: ended
SELECT seq, fence, is_overdue, losses FROM async_exec_calls INDEXED BY async_exec_calls_running
WHERE name = ?1 AND state = 'running' AND expires < ?2

-- name: mark_overdue
UPDATE async_exec_calls SET is_overdue = 1, expires = ?2 WHERE seq = ?1

-- name: take_back
UPDATE async_exec_calls
SET state = ?2, losses = ?3, attempts = attempts + 1, fence = fence + 1, expires = NULL
WHERE seq = ?1

-- name: expired
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_finished
WHERE (state = 'succeeded' OR state = 'dead') AND expires <= ?1 LIMIT ?2

-- name: delete
DELETE FROM async_exec_calls WHERE seq = ?1

-- name: postpone
UPDATE async_exec_calls SET expires = ?2 + 3600000 WHERE seq = ?1
