//! Naming a function by a tail of its path.

/// Whether `name` is the whole of `path`, or its last segments. Generic arguments are left out, and a
/// trait's method goes by its type or by its trait.
pub(crate) fn is_tail(name: &str, path: &str) -> bool {
    let ends = |plain: &String| {
        plain.strip_suffix(name).is_some_and(|head| head.is_empty() || head.ends_with("::"))
    };
    name == path || spellings(path).iter().any(ends)
}

/// Whether `name` leaves out no module of `path`.
pub(crate) fn is_whole(name: &str, path: &str) -> bool {
    name == path || spellings(path).iter().any(|plain| plain == name)
}

/// `type_name` writes an impl as `<Type as Trait>` or `<impl Trait for Type>`.
fn spellings(path: &str) -> Vec<String> {
    let path = path.replace("::{{closure}}", "").replace("r#", "");
    let start =
        if path.starts_with('<') { Some(0) } else { path.rfind("::<impl ").map(|at| at + 2) };
    let Some((inside, rest)) = start.and_then(|start| split_brackets(&path[start..])) else {
        return vec![without_generics(&path)];
    };
    let (inside, rest) = (without_generics(inside), without_generics(rest));
    let owners =
        inside.trim_start_matches("impl ").split(" as ").flat_map(|part| part.split(" for "));
    owners.map(|owner| format!("{}{rest}", owner.trim_start_matches(['&', ' ']))).collect()
}

/// What stands between the bracket that `text` starts with and its partner, and what follows.
fn split_brackets(text: &str) -> Option<(&str, &str)> {
    let (end, _) = depths(text).find(|&(at, depth)| at > 0 && depth == 0)?;
    Some((&text[1..end - 1], &text[end..]))
}

fn without_generics(text: &str) -> String {
    depths(text)
        .filter(|&(_, depth)| depth == 0)
        .filter_map(|(at, _)| text[at..].chars().next())
        .collect()
}

/// For each character, its offset and how many pairs of angle brackets it belongs to.
fn depths(text: &str) -> impl Iterator<Item = (usize, usize)> {
    text.char_indices().scan(0_usize, |open, (at, character)| {
        *open += usize::from(character == '<');
        let depth = *open;
        if character == '>' && !text[..at].ends_with('-') {
            *open = open.saturating_sub(1);
        }
        Some((at, depth))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tail_is_whole_segments_without_generics() {
        for (path, tails, others) in [
            (
                "shop::mail::send",
                &["send", "mail::send"][..],
                &["end", "shop::send", "mail", ""][..],
            ),
            ("shop::Repo<_>::save", &["Repo::save", "shop::Repo<_>::save"], &["_::save"]),
            ("<a::Smtp as b::Mail>::send", &["Smtp::send", "b::Mail::send"], &["a::Mail::send"]),
            ("c::<impl b::Mail for a::Smtp>::send", &["a::Smtp::send", "Mail::send"], &["c::send"]),
            ("c::<impl a::Map<fn() -> u8>>::get", &["Map::get", "get"], &["u8::get"]),
            ("a::main::{{closure}}::grüßen", &["main::grüßen"], &["ßen"]),
        ] {
            tails.iter().for_each(|name| assert!(is_tail(name, path), "{name} in {path}"));
            others.iter().for_each(|name| assert!(!is_tail(name, path), "{name} in {path}"));
        }
    }
}
