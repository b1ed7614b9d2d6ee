-- The library would turn this on, but could not while the test's own connections are busy.
PRAGMA journal_mode = WAL;

CREATE TABLE audit (position INTEGER PRIMARY KEY, entry TEXT NOT NULL);

-- Both triggers on the calls write through this view.
CREATE VIEW audit_input (envelope, id, state, attempts, reason) AS SELECT 0, 0, 0, 0, 0 WHERE 0;

CREATE TRIGGER audit_entry INSTEAD OF INSERT ON audit_input
BEGIN
    INSERT INTO audit (entry) VALUES (json_object(
        'at', CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER),
        'event', 'Stored',
        'call', coalesce(json_extract(NEW.envelope, '$.args.call.call'), NEW.id),
        'row', json_object('id', NEW.id, 'state', NEW.state, 'attempts', NEW.attempts, 'reason', NEW.reason)));
END;

CREATE TRIGGER audit_insert AFTER INSERT ON async_exec_calls
BEGIN
    INSERT INTO audit_input VALUES (NEW.envelope, NEW.id, NEW.state, NEW.attempts, NEW.reason);
END;

CREATE TRIGGER audit_update AFTER UPDATE ON async_exec_calls
WHEN NEW.state <> OLD.state OR NEW.attempts <> OLD.attempts
BEGIN
    INSERT INTO audit_input VALUES (NEW.envelope, NEW.id, NEW.state, NEW.attempts, NEW.reason);
END;
