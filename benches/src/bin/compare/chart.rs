//! One bar for each workload: our speed against that of the best peer, on a log scale.

use crate::report::{best_peer, median};
use crate::{SERVICE, Samples};

const LEVEL: f64 = 330.0;
const PER_DOUBLING: f64 = 70.0;
const ROW: usize = 26;
const TOP: usize = 56;

pub fn draw(samples: &Samples) -> String {
    let x = |ratio: f64| LEVEL + ratio.clamp(0.25, 32.0).log2() * PER_DOUBLING;
    let bottom = TOP + SERVICE.len() * ROW;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 820 {}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='16' y='28' font-size='16' font-weight='bold'>Speed of #[async_exec] against the best \
         peer on each workload</text>\n",
        bottom + 32
    );
    for ratio in [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0] {
        let (x, colour) = (x(ratio), if ratio == 1.0 { "#333" } else { "#ddd" });
        svg += &format!(
            "<path d='M{x} {}V{bottom}' stroke='{colour}'/>\
             <text x='{x}' y='{}' text-anchor='middle' fill='#555'>{ratio}×</text>\n",
            TOP - 6,
            bottom + 18
        );
    }
    for (index, workload) in SERVICE.into_iter().enumerate() {
        let (peer, theirs) = best_peer(samples, workload).expect("a whole run");
        let ratio = theirs / median(samples, workload, "attribute").expect("a whole run");
        let (top, baseline, end) = (TOP + index * ROW, TOP + index * ROW + 14, x(ratio));
        svg += &format!(
            "<text x='16' y='{baseline}'>{workload}</text>\
             <rect x='{:.1}' y='{top}' width='{:.1}' height='18' fill='{}'/>\
             <text x='{:.1}' y='{baseline}'>{ratio:.2}× {peer}</text>\n",
            end.min(LEVEL),
            (end - LEVEL).abs(),
            if ratio >= 1.0 { "#2b7bba" } else { "#d9772b" },
            end.max(LEVEL) + 6.0,
        );
    }
    svg + "</svg>\n"
}
