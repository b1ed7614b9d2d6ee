-- name: state
SELECT state FROM async_exec.calls WHERE id = $1

-- name: cancel
DELETE FROM async_exec.calls WHERE id = $1 AND state IN ('delayed', 'waiting', 'suspect') RETURNING 1

-- name: dead_calls
SELECT id, envelope, attempts, failures, reason FROM async_exec.calls
WHERE name = $1 AND state = 'dead' ORDER BY due LIMIT $2

-- name: has_calls
SELECT 1 FROM async_exec.calls WHERE name = $1 LIMIT 1

-- name: resend
CALL async_exec.resend_2($1, $2, $3)

-- name: backlog
WITH own AS NOT MATERIALIZED (SELECT state, due FROM async_exec.calls WHERE name = $1)
SELECT count(*),
    (SELECT count(*) FROM own WHERE state = 'delayed' AND due > now()),
    (SELECT count(*) FROM own WHERE state = 'running'),
    (SELECT count(*) FROM own WHERE state = 'dead'),
    greatest(extract(epoch FROM now() - min(due)) * 1000, 0)::bigint
FROM (
    SELECT due FROM own WHERE state = 'waiting'
    UNION ALL SELECT due FROM own WHERE state IN ('delayed', 'suspect') AND due <= now()
) AS due
