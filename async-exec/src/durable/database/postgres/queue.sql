-- name: insert
SELECT async_exec.add($1, $2, $3, $4, $5, $6)

-- name: claim
SELECT id, envelope, attempts, failures, reason, fence, losses, priority, due,
    (extract(epoch FROM clock_timestamp() - started) * 1000)::bigint
FROM async_exec.claim($1, $2, $3, $4, $5)

-- name: claim_suspect
SELECT id, envelope, attempts, failures, reason, fence, losses, priority, due,
    (extract(epoch FROM clock_timestamp() - started) * 1000)::bigint
FROM async_exec.claim_suspect($1, $2)

-- name: renew
SELECT async_exec.renew($1, $2, $3)

-- name: settle
SELECT async_exec.settle($1, $2, $3, $4, $5, $6, $7, $8, $9)

-- name: sweep
SELECT * FROM async_exec.sweep($1, $2, $3, $4)

-- name: purge
SELECT async_exec.purge($1)
