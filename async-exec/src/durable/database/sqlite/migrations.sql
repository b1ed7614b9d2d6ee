-- name: find
SELECT 1 FROM sqlite_master WHERE name = 'async_exec_version'

-- name: version
SELECT coalesce(max(version), 0) FROM async_exec_version
