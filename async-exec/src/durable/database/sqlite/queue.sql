-- name: insert
INSERT INTO async_exec_calls (id, name, state, priority, due, unique_key, envelope)
VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING

-- name: waiting
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_waiting
WHERE name = ?1 AND state = 'waiting' ORDER BY priority DESC, due, seq LIMIT ?2

-- name: suspects
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
WHERE name = ?1 AND state = 'suspect' ORDER BY due LIMIT ?2

-- name: lease
UPDATE async_exec_calls
SET state = 'running', fence = max(fence + 1, ?2), expires = ?2 + ?3, is_overdue = 0
WHERE seq = ?1

-- name: leased
SELECT id, envelope, attempts, failures, reason, fence, losses, ?2 - started
FROM async_exec_calls WHERE seq = ?1

-- name: renew
UPDATE async_exec_calls SET expires = ?3, is_overdue = 0 WHERE id = ?1 AND fence = ?2

-- name: settle
UPDATE async_exec_calls SET
    state = ?3, fence = fence + 1, attempts = ?6, failures = ?7, losses = ?8, reason = ?9,
    started = ?4 - ?10,
    due = CASE ?3 WHEN 'delayed' THEN ?4 + ?5 WHEN 'dead' THEN ?4 ELSE due END,
    expires = CASE WHEN ?3 IN ('succeeded', 'dead') THEN ?4 + ?5 END,
    envelope = CASE WHEN ?3 <> 'succeeded' THEN envelope END
WHERE id = ?1 AND fence = ?2

-- name: due
-- Both clocks are cut to whole milliseconds, so only `<` is sure not to be early.
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
WHERE name = ?1 AND state = 'delayed' AND due < ?2 ORDER BY due

-- name: ended
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_running
WHERE name = ?1 AND state = 'running' AND expires < ?2

-- name: promote
UPDATE async_exec_calls SET state = 'waiting' WHERE seq IN (
    SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
    WHERE name = ?1 AND state = 'delayed' AND due < ?2 ORDER BY due LIMIT ?3
)

-- name: take_back
UPDATE async_exec_calls SET
    state = CASE WHEN losses + 1 < ?3 THEN 'waiting' ELSE 'suspect' END,
    losses = losses + 1, attempts = attempts + 1, fence = fence + 1, expires = NULL
WHERE seq IN (
    SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_running
    WHERE name = ?1 AND state = 'running' AND expires < ?2 AND is_overdue
)

-- name: mark_overdue
UPDATE async_exec_calls SET is_overdue = 1, expires = ?2 + ?3 WHERE seq IN (
    SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_running
    WHERE name = ?1 AND state = 'running' AND expires < ?2
)

-- name: next_due
SELECT due + 1 - ?2 FROM async_exec_calls INDEXED BY async_exec_calls_parked
WHERE name = ?1 AND state = 'delayed' ORDER BY due LIMIT 1

-- name: expired
SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_finished
WHERE (state = 'succeeded' OR state = 'dead') AND expires <= ?1

-- name: purge
DELETE FROM async_exec_calls WHERE seq IN (
    SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_finished
    WHERE (state = 'succeeded' OR state = 'dead') AND expires <= ?1 LIMIT ?2
)
