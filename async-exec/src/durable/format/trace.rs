//! The W3C trace context that travels with a call.

/// What the W3C recommendation asks everyone to pass on.
const MAX_STATE: usize = 512;

/// The values of the W3C headers `traceparent` and `tracestate`.
///
/// [`Broker::trace_context`](crate::durable::Broker::trace_context) gives one to each call, and the
/// body finds it in its [`Delivery`](crate::durable::Delivery::trace_context).
///
/// ```
/// use async_exec::durable::TraceContext;
///
/// let parent = "00-5f0c2a9e81d34b7a9c6e0d1f2a3b4c5d-1a2b3c4d5e6f7081-01";
/// let context = TraceContext::new(parent, Some("shop=7")).unwrap();
/// assert_eq!((context.traceparent(), context.tracestate()), (parent, Some("shop=7")));
/// assert!(TraceContext::new("nonsense", None).is_none());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceContext {
    parent: String,
    state: Option<String>,
}

impl TraceContext {
    /// Gives `None` if `traceparent` is not valid. A `tracestate` that is empty, is over 512 bytes
    /// or is not printable ASCII is left out.
    pub fn new(traceparent: &str, tracestate: Option<&str>) -> Option<Self> {
        let is_valid = |state: &&str| (1..=MAX_STATE).contains(&state.len()) && is_printable(state);
        let state = tracestate.filter(is_valid).map(String::from);
        is_traceparent(traceparent).then(|| Self { parent: traceparent.into(), state })
    }

    /// The trace, and the span that made the call.
    pub fn traceparent(&self) -> &str {
        &self.parent
    }

    /// What tracing vendors have added.
    pub fn tracestate(&self) -> Option<&str> {
        self.state.as_deref()
    }
}

fn is_printable(text: &str) -> bool {
    text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

fn is_traceparent(text: &str) -> bool {
    let is_hex = |field: &str, len| {
        field.len() == len && field.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    };
    let is_id = |field: &str, len| is_hex(field, len) && field.bytes().any(|byte| byte != b'0');
    let fields: Vec<_> = text.splitn(5, '-').collect();
    let [version, trace, span, flags, ref later @ ..] = fields[..] else { return false };
    // Only a later version may have more fields.
    let is_version = is_hex(version, 2) && version != "ff" && (version != "00" || later.is_empty());
    let is_bounded = text.len() <= MAX_STATE && is_printable(text);
    is_version && is_id(trace, 32) && is_id(span, 16) && is_hex(flags, 2) && is_bounded
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARENT: &str = "00-5f0c2a9e81d34b7a9c6e0d1f2a3b4c5d-1a2b3c4d5e6f7081-01";

    #[test]
    fn only_a_valid_parent_is_taken() {
        let later = format!("01{}-more", &PARENT[2..]);
        assert!(TraceContext::new(&later, None).is_some());
        let zeros = PARENT.replace("1a2b3c4d5e6f7081", "0000000000000000");
        let (upper, longer) = (PARENT.to_uppercase(), format!("{PARENT}-more"));
        for wrong in ["", &PARENT[1..], &zeros, &upper, &longer, &format!("{later}\n")] {
            assert_eq!(TraceContext::new(wrong, None), None, "{wrong}");
        }
    }

    #[test]
    fn a_bad_state_does_not_cost_the_parent() {
        for wrong in ["", "a=1\r\nb: 2", &"a".repeat(513)] {
            assert_eq!(TraceContext::new(PARENT, Some(wrong)), TraceContext::new(PARENT, None));
        }
    }
}
