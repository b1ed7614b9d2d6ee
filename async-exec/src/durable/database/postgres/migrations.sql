-- name: revision
SELECT coalesce(max(substring(proname FROM '^revision_([0-9]+)$')::integer), 1)
FROM pg_catalog.pg_proc
WHERE pronamespace = (
    SELECT relnamespace FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
    WHERE nspname = 'async_exec' AND relname = 'version')
HAVING count(*) > 0

-- name: is_overwritten
-- The script of version 1 puts its own `enqueue` back if someone runs it again.
SELECT 1 FROM pg_catalog.pg_proc JOIN pg_catalog.pg_namespace ON pg_namespace.oid = pronamespace
WHERE nspname = 'async_exec' AND proname = 'enqueue' AND prosrc LIKE '%async_exec.add(%'

-- name: version
SELECT max(version) FROM async_exec.version

-- name: restore_version
INSERT INTO async_exec.version SELECT 1 WHERE NOT EXISTS (SELECT FROM async_exec.version)
ON CONFLICT DO NOTHING

-- name: lock
PERFORM pg_advisory_xact_lock(7022089759021693029); -- "asyncexe" in ASCII
