//! The manual as it reads in a Markdown viewer, and its copies of code that is compiled elsewhere.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(path)).unwrap()
}

fn files_in(folder: &str) -> impl Iterator<Item = PathBuf> {
    root().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path())
}

fn pages() -> impl Iterator<Item = PathBuf> {
    let files = ["", "docs", "async-exec/src/docs"].into_iter().flat_map(files_in);
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
}

struct Block {
    /// What follows the opening fence, such as `rust,no_run`.
    info: String,
    code: String,
}

impl Block {
    /// As for rustdoc, a block is Rust unless it names another language.
    fn is_rust(&self) -> bool {
        let first = self.info.split(',').next().unwrap();
        ["", "rust", "no_run", "standalone_crate", "should_panic", "ignore"].contains(&first)
    }
}

/// A page's text outside its code blocks, and those blocks.
fn parse(page: impl AsRef<Path>) -> (String, Vec<Block>) {
    let (mut prose, mut blocks, mut open) = (String::new(), Vec::new(), None);
    for line in read(page).split_inclusive('\n') {
        match (line.trim().strip_prefix("```"), &mut open) {
            (Some(info), None) => open = Some(Block { info: info.into(), code: String::new() }),
            (Some(_), Some(_)) => blocks.extend(open.take()),
            (None, Some(block)) => block.code += line,
            (None, None) => prose += line,
        }
    }
    (prose, blocks)
}

/// The anchors that GitHub gives to a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let mut text = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        text.retain(|c| c.is_alphanumeric() || "-_".contains(c));
        text
    };
    parse(page).0.lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn no_page_has_a_line_that_only_rustdoc_hides() {
    let mut hidden = Vec::new();
    for page in pages() {
        for block in parse(&page).1.iter().filter(|block| block.is_rust()) {
            let lines = block.code.lines().map(str::trim);
            let lines = lines.filter(|line| *line == "#" || line.starts_with("# "));
            hidden.extend(lines.map(|line| format!("{}: {line}", page.display())));
        }
    }
    assert!(hidden.is_empty(), "show these lines, or do without them: {hidden:#?}");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    // The crate's front page is read only in rustdoc, which checks its links.
    for page in pages().filter(|page| !page.ends_with("crate.md")) {
        let prose = parse(&page).0;
        let links = prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !anchor.is_empty() && !anchors(&target).contains(&anchor.into())
            {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_page_with_rust_in_it_is_compiled() {
    let listed = read("tests/manual/lib.rs");
    for page in files_in("docs").filter(|page| page.extension().is_some_and(|end| end == "md")) {
        let name = page.file_name().unwrap().to_str().unwrap();
        let has_rust = parse(&page).1.iter().any(Block::is_rust);
        let is_compiled = name == "guide.md" || listed.contains(&format!("\"docs/{name}\""));
        assert!(is_compiled || !has_rust, "add {name} to tests/manual/lib.rs");
    }
}

/// `.ci/install` checks the guide's `Cargo.toml` and its first `main.rs`.
#[test]
fn the_guides_blocks_add_up_to_the_example_signup() {
    let mut written = BTreeMap::new();
    for block in parse("docs/guide.md").1 {
        if block.is_rust() || block.info == "toml" {
            let (first, code) = block.code.split_once('\n').unwrap();
            let name = first.strip_prefix("// src/").or(first.strip_prefix("# "));
            written.insert(name.expect("a block names its file").to_owned(), code.to_owned());
        }
    }
    written.remove("Cargo.toml").unwrap();
    for file in files_in("examples/signup") {
        let name = file.file_name().unwrap().to_str().unwrap();
        assert_eq!(written.remove(name), Some(read(&file)), "{name}");
    }
    assert!(written.is_empty(), "only the guide has {:?}", written.keys());
}

#[test]
fn the_only_recipe_that_is_no_doc_test_is_compiled_with_actix() {
    let blocks = parse("docs/recipes.md").1.into_iter();
    let ignored = blocks.filter(|block| block.info.contains("ignore")).map(|block| block.code);
    assert_eq!(Vec::from_iter(ignored), [read("tests/frameworks/actix_recipe.rs")]);
}
