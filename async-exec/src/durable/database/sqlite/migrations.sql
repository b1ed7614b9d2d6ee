-- name: revision
SELECT coalesce(max(CAST(substr(name, length('async_exec_revision_') + 1) AS INTEGER)), 1)
FROM sqlite_master WHERE name GLOB 'async_exec_revision_*'

-- name: has_tables
SELECT 1 FROM sqlite_master WHERE name = 'async_exec_version'

-- name: version
SELECT max(version) FROM async_exec_version

-- name: restore_version
INSERT INTO async_exec_version SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM async_exec_version)

-- name: lock
-- Only a transaction that begins with a write waits for the lock.
CREATE TABLE async_exec_lock (unused);
DROP TABLE async_exec_lock
