-- name: insert
CALL async_exec.insert_2($1, $2, $3, $4, $5, $6, $7)

-- name: claim
CALL async_exec.claim_2($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)

-- name: envelope
SELECT envelope FROM async_exec.calls WHERE id = $1

-- name: renew
CALL async_exec.renew_2($1, $2, $3, $4, $5)

-- name: settle
CALL async_exec.settle_2($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)

-- name: sweep
CALL async_exec.sweep_2($1, $2, $3, $4, $5, $6, $7, $8)

-- name: purge
CALL async_exec.purge_2($1, $2)
