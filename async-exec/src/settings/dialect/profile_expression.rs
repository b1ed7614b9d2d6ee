//! Spring's conditions on profiles, such as `prod & (eu | us)`.

use std::collections::BTreeSet;

const MAX_DEPTH: usize = 32;

pub(super) type Profiles = BTreeSet<String>;

/// `None` if the expression is malformed.
pub(super) fn holds(mut expression: &str, profiles: &Profiles) -> Option<bool> {
    evaluate(&mut expression, profiles, 0).filter(|_| expression.is_empty())
}

/// Takes operands from `rest` for as long as one kind of operator joins them, as Spring does.
fn evaluate(rest: &mut &str, profiles: &Profiles, depth: usize) -> Option<bool> {
    let mut value = operand(rest, profiles, depth)?;
    let operator = if rest.starts_with('&') { '&' } else { '|' };
    while take(rest, operator) {
        let next = operand(rest, profiles, depth)?;
        value = if operator == '&' { value && next } else { value || next };
    }
    Some(value)
}

fn operand(rest: &mut &str, profiles: &Profiles, depth: usize) -> Option<bool> {
    if depth > MAX_DEPTH {
        return None;
    }
    if take(rest, '!') {
        return operand(rest, profiles, depth + 1).map(|value| !value);
    }
    if take(rest, '(') {
        return evaluate(rest, profiles, depth + 1).filter(|_| take(rest, ')'));
    }
    let name;
    (name, *rest) = rest.split_at(rest.find(['!', '&', '|', '(', ')']).unwrap_or(rest.len()));
    (!name.trim().is_empty()).then(|| profiles.contains(name.trim()))
}

fn take(rest: &mut &str, sign: char) -> bool {
    rest.strip_prefix(sign).map(|after| *rest = after.trim_start()).is_some()
}
