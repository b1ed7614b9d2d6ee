//! `async-exec size`: rules of thumb, with comments that explain each result.

use std::error::Error;
use std::time::Duration;

use clap::ArgGroup;

/// No pool is this large, and a float still counts exactly.
const MAX_SIZE: f64 = 1e12;

#[derive(clap::Args)]
#[command(group = ArgGroup::new("load").required(true), allow_negative_numbers = true)]
pub(crate) struct Size {
    /// Tasks a second, in normal times.
    #[arg(long, group = "load", requires = "task_time", value_parser = rate)]
    rate: Option<f64>,
    /// In place of a rate: the CPU cores to keep busy.
    #[arg(long, group = "load", value_parser = clap::value_parser!(u32).range(1..))]
    cores: Option<u32>,
    /// In place of a rate: the number of core threads, if that is settled.
    #[arg(long, group = "load", value_parser = clap::value_parser!(u32).range(1..))]
    threads: Option<u32>,
    /// With --cores: the share of its time that a task spends blocked, such as 0.8.
    #[arg(long, conflicts_with_all = ["rate", "threads"], value_parser = share)]
    blocking: Option<f64>,
    /// How long one task takes, such as 100ms.
    #[arg(long, value_parser = task_time)]
    task_time: Option<Duration>,
    /// How long a task may wait in the queue, such as 2s.
    #[arg(long, requires = "task_time", value_parser = duration)]
    wait: Option<Duration>,
    /// Tasks a second at the peak.
    #[arg(long, requires = "wait", value_parser = rate)]
    peak: Option<f64>,
    /// How many tasks may come at once.
    #[arg(long)]
    burst: Option<u32>,
    /// The pool's name.
    #[arg(long, default_value = "pool", value_parser = name)]
    name: String,
}

/// The comments that explain each figure.
#[derive(Default)]
struct Explanation(String);

impl Explanation {
    fn note(&mut self, line: &str) {
        self.0 += &format!("# {line}\n");
    }

    /// Notes `rule` with its result, which `round` makes whole.
    fn step(&mut self, rule: &str, exact: f64, round: fn(f64) -> f64) -> Result<f64, String> {
        if exact.is_nan() || exact > MAX_SIZE {
            return Err(format!("{rule} is more than any pool can hold. Check the units"));
        }
        // In floats, 4 / (1 - 0.8) is a little over 20.
        let is_whole = (exact - exact.round()).abs() <= exact.abs() * 1e-12;
        let whole = if is_whole { exact.round() } else { round(exact) }.max(0.0) + 0.0;
        let is_exact = is_whole && exact >= 0.0;
        let result = if is_exact { format!("{whole}") } else { format!("{exact:.3}, so {whole}") };
        self.note(&format!("{rule} = {result}"));
        Ok(whole)
    }
}

impl Size {
    pub(crate) fn run(self) -> Result<String, Box<dyn Error>> {
        let mut explanation = Explanation::default();
        let core = self.core(&mut explanation)?;
        let queue = self.queue(core, &mut explanation)?;
        let max = self.max(core, queue.unwrap_or(0.0), &mut explanation)?;
        let is_bare = self.name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        // A JSON string is a TOML one too.
        let name = if is_bare { self.name } else { serde_json::to_string(&self.name)? };
        let queue = queue.map(|queue| format!("\nqueue-capacity = {queue}")).unwrap_or_default();
        let explanation = explanation.0;
        Ok(format!(
            "{explanation}[executors.{name}]\ncore-threads = {core}\nmax-threads = {max}{queue}"
        ))
    }

    fn seconds(&self) -> f64 {
        self.task_time.unwrap_or_default().as_secs_f64()
    }

    fn core(&self, explanation: &mut Explanation) -> Result<f64, String> {
        let (rule, exact) = match (self.rate, self.cores, self.threads) {
            (Some(rate), ..) => {
                let time = self.seconds();
                (format!("rate × task time = {rate}/s × {time} s"), rate * time)
            }
            (_, Some(cores), _) => {
                let share = self.blocking.unwrap_or(0.0);
                let rule = format!("cores / (1 - blocking share) = {cores} / (1 - {share})");
                (rule, f64::from(cores) / (1.0 - share))
            }
            (.., threads) => ("as given".into(), threads.map_or(1.0, f64::from)),
        };
        explanation.step(&format!("core threads = {rule}"), exact, f64::ceil)
    }

    fn queue(&self, core: f64, explanation: &mut Explanation) -> Result<Option<f64>, String> {
        let time = self.seconds();
        let for_wait = self.wait.map(|wait| wait.as_secs_f64()).map(|wait| {
            let rule = format!("threads / task time × allowed wait = {core} / {time} s × {wait} s");
            explanation.step(&format!("queue = {rule}"), core / time * wait, f64::floor)
        });
        let for_burst = self.burst.map(f64::from).map(|burst| {
            let rule = format!("queue for a burst = burst - threads = {burst} - {core}");
            explanation.step(&rule, burst - core, f64::ceil)
        });
        let (for_wait, for_burst) = (for_wait.transpose()?, for_burst.transpose()?);
        match (for_wait, for_burst) {
            (None, None) => {
                explanation.note("the queue keeps its default; --wait or --burst sizes it")
            }
            (Some(wait), Some(burst)) if burst > wait => {
                explanation
                    .note("the burst needs the longer queue, so its last tasks wait too long");
            }
            _ => {}
        }
        Ok(for_wait.into_iter().chain(for_burst).reduce(f64::max))
    }

    fn max(&self, core: f64, queue: f64, explanation: &mut Explanation) -> Result<f64, String> {
        let Some(peak) = self.peak else {
            explanation.note("max threads = core threads, as no --peak is given");
            return Ok(core);
        };
        if let Some(rate) = self.rate.filter(|&rate| peak < rate) {
            return Err(format!(
                "--peak ({peak}) is below --rate ({rate}). Swap them, or raise it"
            ));
        }
        let time = self.seconds();
        let rule = format!("(peak rate - queue) × task time = ({peak}/s - {queue}) × {time} s");
        let max =
            explanation.step(&format!("max threads = {rule}"), (peak - queue) * time, f64::ceil)?;
        if max < core {
            explanation.note("that is below the core, so max threads = core threads");
        }
        let lasting =
            format!("this holds for one second; a lasting peak needs {peak}/s × {time} s");
        explanation.step(&lasting, peak * time, f64::ceil)?;
        Ok(max.max(core))
    }
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.strip_suffix("/s").unwrap_or(text).parse().ok();
    rate.filter(|&rate| (1e-9..=MAX_SIZE).contains(&rate))
        .ok_or("give a number above 0, such as 200")
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|share| (0.0..1.0).contains(share));
    share.ok_or("give a number from 0 to below 1, such as 0.8")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = async_exec::__private::by_units(text);
    duration.ok_or("give a duration with its unit, such as 100ms or 2s")
}

fn task_time(text: &str) -> Result<Duration, &'static str> {
    Some(duration(text)?).filter(|time| !time.is_zero()).ok_or("give a duration above 0")
}

fn name(text: &str) -> Result<String, &'static str> {
    let is_name = !text.trim().is_empty() && !text.contains(char::is_control);
    is_name.then(|| text.into()).ok_or("give a name that is not blank, with no control character")
}
