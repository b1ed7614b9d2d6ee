CREATE TABLE audit (position bigserial PRIMARY KEY, entry text NOT NULL);

CREATE FUNCTION audit_entry() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO public.audit (entry) VALUES (json_build_object(
        'at', floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint,
        'event', 'Stored',
        'call', coalesce(NEW.envelope::json #>> '{args,call,call}', NEW.id),
        'row', json_build_object('id', NEW.id, 'state', NEW.state, 'attempts', NEW.attempts, 'reason', NEW.reason)));
    RETURN NULL;
END $$;

CREATE TRIGGER audit_insert AFTER INSERT ON async_exec.calls
FOR EACH ROW EXECUTE FUNCTION audit_entry();

CREATE TRIGGER audit_update AFTER UPDATE ON async_exec.calls
FOR EACH ROW WHEN (NEW.state <> OLD.state OR NEW.attempts <> OLD.attempts)
EXECUTE FUNCTION audit_entry();
