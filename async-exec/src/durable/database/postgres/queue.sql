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

-- name: is_full
-- Whether the role or the database has as many connections as it may. NULL if neither has a limit.
SELECT bool_or(used >= allowed) FROM (
    SELECT rolconnlimit, (SELECT count(*) FROM pg_catalog.pg_stat_activity WHERE usesysid = role.oid)
    FROM pg_catalog.pg_roles AS role WHERE rolname = session_user AND rolconnlimit >= 0
    UNION ALL SELECT datconnlimit, pg_stat_get_db_numbackends(oid)
    FROM pg_catalog.pg_database WHERE datname = current_database() AND datconnlimit >= 0
) AS limits (allowed, used)
