//! Statements that are kept in `.sql` files.

/// The statement of `file` that follows the line `-- name: NAME`, up to the next such line.
///
/// Use it for a constant, so that a wrong name fails to compile.
pub const fn named(file: &'static str, name: &str) -> &'static str {
    const MARK: &str = "-- name: ";
    let mut rest = file;
    while let Some(mark) = find(rest, MARK) {
        let heading = rest.split_at(mark + MARK.len()).1;
        let Some(end) = find(heading, "\n") else { break };
        let (found, body) = heading.split_at(end);
        let found = found.trim_ascii();
        if found.len() == name.len() && find(found, name).is_some() {
            return match find(body, MARK) {
                Some(next) => body.split_at(next).0.trim_ascii(),
                None => body.trim_ascii(),
            };
        }
        rest = body;
    }
    panic!("the file has no statement of that name")
}

/// `str::find` cannot be used in a constant.
const fn find(text: &str, part: &str) -> Option<usize> {
    let (text, part) = (text.as_bytes(), part.as_bytes());
    let mut start = 0;
    while start + part.len() <= text.len() {
        let mut same = 0;
        while same < part.len() && text[start + same] == part[same] {
            same += 1;
        }
        if same == part.len() {
            return Some(start);
        }
        start += 1;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_is_found_by_its_whole_name_with_either_line_end() {
        let file = "-- About.\n-- name: add_all\nSELECT 1\n\n-- name: add\r\nSELECT 2\r\n";
        assert_eq!([named(file, "add_all"), named(file, "add")], ["SELECT 1", "SELECT 2"]);
    }
}
