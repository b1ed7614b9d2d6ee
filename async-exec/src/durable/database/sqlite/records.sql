-- name: state
SELECT state FROM async_exec_calls WHERE id = ?1

-- name: cancel
DELETE FROM async_exec_calls WHERE id = ?1 AND state IN ('delayed', 'waiting', 'suspect')

-- name: dead_calls
SELECT id, envelope, attempts, failures, reason
FROM async_exec_calls INDEXED BY async_exec_calls_parked
WHERE name = ?1 AND state = 'dead' ORDER BY due LIMIT ?2

-- name: has_calls
SELECT 1 FROM async_exec_calls WHERE name = ?1

-- name: resend
-- `OR IGNORE` leaves a call whose `unique` value waits or runs.
UPDATE OR IGNORE async_exec_calls
SET state = 'waiting', due = ?3, expires = NULL, attempts = 0, failures = 0, losses = 0,
    started = NULL, reason = NULL
WHERE id = ?1 AND +name = ?2 AND +state = 'dead'

-- name: backlog
SELECT count(*),
    (SELECT count(*) FROM async_exec_calls INDEXED BY async_exec_calls_parked
        WHERE name = ?1 AND state = 'delayed' AND due >= ?2),
    (SELECT count(*) FROM async_exec_calls INDEXED BY async_exec_calls_running
        WHERE name = ?1 AND state = 'running'),
    (SELECT count(*) FROM async_exec_calls INDEXED BY async_exec_calls_parked
        WHERE name = ?1 AND state = 'dead'),
    max(coalesce(?2 - min(due), 0), 0)
FROM (
    SELECT due FROM async_exec_calls INDEXED BY async_exec_calls_waiting
    WHERE name = ?1 AND state = 'waiting'
    UNION ALL SELECT due FROM async_exec_calls INDEXED BY async_exec_calls_parked
    WHERE name = ?1 AND state = 'suspect'
    UNION ALL SELECT due FROM async_exec_calls INDEXED BY async_exec_calls_parked
    WHERE name = ?1 AND state = 'delayed' AND due < ?2
)
