//! The mistakes whose errors depend on a feature. The package `ui/` checks the others.

use std::fs;
use std::path::Path;

#[cfg(feature = "rabbitmq")]
#[test]
fn with_its_feature_each_durable_mistake_gives_one_error() {
    check_in_own_package("with_rabbitmq", &["rabbitmq"]);
}

#[test]
fn without_its_feature_durable_says_which_to_turn_on() {
    check_in_own_package("without_rabbitmq", &[]);
}

/// trybuild cannot choose features. So the files of this folder become the programs of a user's
/// package whose only dependency is `async-exec`, and each `.stderr` holds just the error's heading.
fn check_in_own_package(folder: &str, features: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let entries = fs::read_dir(root.join("tests/ui").join(folder)).unwrap();
    let name = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
    let paths = entries.map(|entry| entry.unwrap().path());
    let cases: Vec<_> = paths.filter(|path| path.extension() == Some("rs".as_ref())).collect();
    assert!(!cases.is_empty());

    let mut manifest = format!(
        "[workspace]\n[package]\nname = 'user'\nedition = '2024'\n[dependencies.async-exec]\n\
         path = {:?}\ndefault-features = false\nfeatures = {features:?}\n",
        root.join("async-exec")
    );
    for path in &cases {
        manifest += &format!("[[bin]]\nname = {:?}\npath = {path:?}\n", name(path));
    }
    let package = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder);
    fs::create_dir_all(&package).unwrap();
    fs::write(package.join("Cargo.toml"), manifest).unwrap();
    fs::copy(root.join("Cargo.lock"), package.join("Cargo.lock")).unwrap();
    let output = std::process::Command::new(env!("CARGO"))
        .args(["check", "--offline", "--keep-going", "--message-format=short", "--color=never"])
        .args(["--target-dir", "target"])
        .current_dir(&package)
        .output()
        .unwrap();

    let output = String::from_utf8(output.stderr).unwrap();
    for path in &cases {
        let expected = fs::read_to_string(path.with_extension("stderr")).unwrap();
        let (file, heading) = (format!("{}.rs:", name(path)), expected.lines().next().unwrap());
        let errors: Vec<_> = output.lines().filter(|line| line.contains(&file)).collect();
        assert!(matches!(errors[..], [only] if only.contains(heading)), "{file}\n{output}");
    }
}
