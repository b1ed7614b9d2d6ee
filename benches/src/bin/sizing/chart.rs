//! Size and throughput over time, beside those of the best fixed size for each phase.

use crate::Series;

const LEFT: f64 = 64.0;
const WIDTH: f64 = 730.0;
const HEIGHT: f64 = 130.0;

pub fn draw(auto: &Series, best: &Series) -> String {
    let x = |second: usize| LEFT + second as f64 / auto.len() as f64 * WIDTH;
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 820 440' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='16' y='28' font-size='16' font-weight='bold'>A downstream's limit goes from 64 to 8 and back</text>\n\
         <text x='520' y='28' fill='#2b7bba' font-weight='bold'>auto_size</text>\
         <text x='610' y='28' fill='#777'>best fixed size of each phase</text>\n",
    );
    for (part, title, bottom, unit) in
        [(0, "threads", 205.0, 20.0), (1, "tasks a second", 400.0, 500.0)]
    {
        let most = auto.iter().chain(best).map(|second| second[part]).fold(0.0, f64::max);
        let lines = (most / unit).ceil();
        let y = |value: f64| bottom - value / (lines * unit) * HEIGHT;
        svg += &format!("<text x='16' y='{}'>{title}</text>\n", bottom - HEIGHT - 16.0);
        for value in (0..=lines as u32).map(|line| f64::from(line) * unit) {
            svg += &format!(
                "<path d='M{LEFT} {0:.1}h{WIDTH}' stroke='#e4e4e4'/>\
                 <text x='{1}' y='{0:.1}' dy='4' text-anchor='end' fill='#555'>{value}</text>\n",
                y(value),
                LEFT - 8.0
            );
        }
        for (series, style) in [
            (best, "stroke='#777' stroke-dasharray='5 4'"),
            (auto, "stroke='#2b7bba' stroke-width='2'"),
        ] {
            let step = |(second, values): (_, &[f64; 2])| {
                format!("V{:.1}H{:.1}", y(values[part]), x(second + 1))
            };
            let steps: String = series.iter().enumerate().map(step).collect();
            svg += &format!("<path d='M{LEFT} {bottom}{steps}' fill='none' {style}/>\n");
        }
    }
    for second in (0..=auto.len()).step_by(20) {
        svg += &format!(
            "<text x='{:.1}' y='422' text-anchor='middle' fill='#555'>{second} s</text>\n",
            x(second)
        );
    }
    svg + "</svg>\n"
}
