//! Which file a `sqlite:` URL names.

use super::probe::{Probe, assert_no_warning, probe, probing};
use crate::store::Sql;
use crate::support::assert_says;

fn calls_in(probe: &Probe, name: &str) -> i64 {
    assert!(probe.path(name).exists(), "{name}");
    Sql::open(&format!("sqlite:{}", probe.path(name).display())).count("name = 'note'")
}

#[test]
fn a_path_is_decoded_as_sqlx_decodes_it() {
    probing(|| {
        let cases = [
            ("sqlite:my%20shop.db", "my shop.db"),
            ("sqlite://my%20shop.db?mode=rwc&cache=shared", "my shop.db"),
            ("sqlite:what%3F.db?", "what?.db"),
            ("sqlite:file:x.db", "x.db"),
            ("sqlite:file:my%2520shop.db?mode=rwc", "my shop.db"),
            ("sqlite:100%.db", "100%.db"),
            ("sqlite:%ff%00.db", "%ff%00.db"),
            ("sqlite:a+b#1?.db", "a+b#1?.db"),
        ];
        for (url, name) in cases {
            let probe = probe(url);
            assert_no_warning(&probe.assert_confirmed());
            assert_eq!(calls_in(&probe, name), 1, "{url}");
        }
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("x.db");
        for host in ["", "//", "//localhost"] {
            probe(format!("sqlite:file:{host}{}", path.display()))
                .assert_names(&format!("sqlite:{}", path.display()));
        }
    });
}

#[test]
fn a_url_that_names_no_file_once_decoded_is_refused() {
    probing(|| {
        for rest in ["%3Amemory%3A", "file::memory:", "file:", "file:x.db%3Fmode=memory"] {
            assert_says(
                probe(format!("sqlite:{rest}")).install(),
                &["not installed", "need a file"],
            );
        }
        assert_says(probe("sqlite:file://x.db").install(), &["not installed", "has a host"]);
    });
}

#[test]
fn a_file_with_the_literal_name_is_kept_until_the_decoded_one_exists() {
    probing(|| {
        for (literal, decoded) in [("my%20shop.db", "my shop.db"), ("file:x.db", "x.db")] {
            let probe = probe(format!("sqlite:{literal}")).file(literal, "");
            assert_says(probe.assert_confirmed(), &[literal, decoded, "rename that file"]);
            assert_eq!(calls_in(&probe, literal), 1);
            assert!(!probe.path(decoded).exists());

            let probe = probe.file(decoded, "");
            assert_says(probe.assert_confirmed(), &[literal, "Calls may be waiting there"]);
            assert_eq!([calls_in(&probe, literal), calls_in(&probe, decoded)], [1, 1]);
        }
    });
}

#[test]
fn a_folder_with_the_literal_name_still_gets_a_new_file() {
    probing(|| {
        let probe = probe("sqlite:my%20shop/calls.db").file("my%20shop/other", "");
        assert_says(probe.assert_confirmed(), &["my shop/calls.db", "does not exist"]);
        assert_eq!(calls_in(&probe, "my%20shop/calls.db"), 1);
    });
}
