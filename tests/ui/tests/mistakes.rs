//! One mistake for each file of the package. `TRYBUILD=overwrite` renews the expected errors.

use std::fs;

#[test]
fn each_mistake_is_refused_with_its_cure() {
    trybuild::TestCases::new().compile_fail("*.rs");
}

#[test]
fn each_mistake_gives_one_error_on_the_users_own_tokens() {
    let paths = fs::read_dir(".").unwrap().map(|entry| entry.unwrap().path());
    let expected: Vec<_> =
        paths.filter(|path| path.extension() == Some("stderr".as_ref())).collect();
    assert!(!expected.is_empty());
    for path in expected {
        let text = fs::read_to_string(&path).unwrap();
        let is_heading = |line: &&str| line.starts_with("error") || line.starts_with("warning");
        // The compiler's own error there cannot be prevented, and ours corrects its advice.
        let errors = if path.ends_with("detach_in_trait_impl.stderr") { 2 } else { 1 };
        assert_eq!(text.lines().filter(is_heading).count(), errors, "{}", path.display());
        let place = format!("--> {}.rs:", path.file_stem().unwrap().display());
        assert!(text.lines().nth(1).unwrap().contains(&place), "{}", path.display());
    }
}
