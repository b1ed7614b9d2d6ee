//! The servers that `.ci/services.d/postgres` starts.

use std::path::PathBuf;

use super::probe::Probe;
use crate::store::Sql;

fn variable(name: &str) -> String {
    std::env::var(name).expect("run .ci/services.d/postgres")
}

/// It holds the server's socket and the certificates.
pub fn folder() -> String {
    variable("POSTGRES_TEST_DIR")
}

pub fn path(name: &str) -> String {
    PathBuf::from(folder()).join(name).display().to_string()
}

pub fn pem(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

/// A new database, and how to reach it.
pub struct Database {
    pub name: String,
    /// For the user `tester`.
    pub password: String,
    pub port: String,
    pub pooled_port: String,
    pub sql: Sql,
}

impl Database {
    pub fn new() -> Self {
        let (url, name) = (variable("DATABASE_URL"), format!("test_{}", fastrand::u64(..)));
        Sql::open(&url).run(&format!("CREATE DATABASE {name}"));
        let part = |url: &str, index| url.split([':', '@', '/']).nth(index).unwrap().to_owned();
        Self {
            password: part(&url, 4),
            port: part(&url, 6),
            pooled_port: part(&variable("POOLED_URL"), 6),
            sql: Sql::open(&format!("{}/{name}", url.rsplit_once('/').unwrap().0)),
            name,
        }
    }

    /// With `tester`'s login. Its query is still empty.
    pub fn url_at(&self, hosts: &str) -> String {
        format!("postgres://tester:{}@{hosts}/{}?", self.password, self.name)
    }

    pub fn url(&self) -> String {
        self.url_at(&format!("127.0.0.1:{}", self.port))
    }

    pub fn url_as(&self, login: &str) -> String {
        format!("postgres://{login}@127.0.0.1:{}/{}?", self.port, self.name)
    }

    /// Asserts that a call is stored here, and gives all that the probe prints.
    #[track_caller]
    pub fn assert_stores(&self, probe: &Probe) -> String {
        let output = probe.assert_confirmed();
        assert_eq!(self.sql.count("name = 'note'"), 1, "{output}");
        self.sql.run("DELETE FROM async_exec.calls");
        assert!(!output.contains(&self.password), "{output}");
        output
    }

    /// Also asserts that psql comes here.
    #[track_caller]
    pub fn assert_both_reach(&self, probe: &Probe) -> String {
        assert_eq!(probe.psql("SELECT current_database()").as_ref(), Some(&self.name));
        self.assert_stores(probe)
    }

    /// From now on, a call can be stored only by a session of which this holds.
    pub fn demand(&self, condition: &str) {
        self.sql.run(&format!(
            "CREATE OR REPLACE FUNCTION public.demand() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                 IF ({condition}) IS NOT TRUE THEN
                     RAISE invalid_parameter_value USING MESSAGE = 'the session is not as demanded';
                 END IF;
                 RETURN NEW;
             END $$;
             CREATE OR REPLACE TRIGGER demand BEFORE INSERT ON async_exec.calls
                 FOR EACH ROW EXECUTE FUNCTION public.demand()"
        ));
    }
}
