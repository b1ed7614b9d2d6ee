-- name: find
SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = 'async_exec' AND tablename = 'version'

-- name: lock
-- The number is "asyncexe" in ASCII.
BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7022089759021693029)

-- name: version
SELECT coalesce(max(version), 0) FROM async_exec.version
