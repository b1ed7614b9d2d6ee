//! dynamic-tp's keys for pools. The others are in `monitoring.rs` and `alarms/`.

use std::collections::BTreeSet;
use std::time::Duration;

use async_exec_runtime::integration::{Overlay, Planned, PoolSettings, cpus, error};

use super::monitoring::{self, needing_monitor};
use super::reading::{Reading, expect_drain, expect_few, java_limit};
use crate::settings::keys::{Key, Section};
use crate::{Error, Growth, RejectionPolicy};

const JAVA_ONLY: [&str; 8] =
    ["enabledBanner", "logPath", "configType", "env", "nacos", "apollo", "zookeeper", "etcd"];
const JAVA_ONLY_ON_A_POOL: [&str; 8] = [
    "taskWrapperNames",
    "fair",
    "awareNames",
    "pluginNames",
    "tryInterrupt",
    "maxFreeMemory",
    "rejectEnhanced",
    "autoCreate",
];
const DEFAULT_WAIT: Duration = Duration::from_secs(3);

/// The pools in `superseded` are left out, because a newer section has them too.
pub(super) fn read(
    key: Key<'_>,
    superseded: &BTreeSet<String>,
    reading: &mut Reading,
) -> Result<(), Error> {
    let mut section = Section::open(key.clone())?;
    let enabled = section.key("enabled");
    if enabled.switch()? == Some(false) {
        enabled.warn("is false, so the pools beside it are ignored");
        return Ok(());
    }
    let platforms = monitoring::read_dynamic_tp(&mut section, reading)?;
    let global = section.key("globalExecutorProps");
    // Read by itself too, or a mistake that every pool overrides would go unseen.
    let mut alone = Pool { own: Section::open(global.clone())?, global: global.clone() };
    alone.own.ignore(&["threadPoolName"]);
    let global_notifications = platforms.notifications(alone.notification_keys())?;
    alone.read()?;
    alone.own.finish()?;

    let (executors, mut waits) = (section.key("executors"), Vec::new());
    for item in expect_few(&executors, executors.items()?)? {
        let mut pool = Pool { own: Section::open(item.clone())?, global: global.clone() };
        let name = pool.own.key("threadPoolName").text()?;
        let notifications = platforms.notifications(pool.notification_keys())?;
        let (overlay, wait) = pool.read()?;
        let Some(name) = name.as_deref().map(str::trim) else {
            let missing = item.fault("has no `threadPoolName`. Give it one");
            let typo = pool.own.finish_strictly().err();
            return Err(
                typo.map_or(missing.clone(), |typo| error(format!("{missing}. Also, {typo}")))
            );
        };
        pool.own.finish()?;
        if superseded.contains(name) {
            item.warn("is ignored, because `dynamictp` has a pool of the same name. Keep one");
            continue;
        }
        reading.add(&item, name, Planned { overlay, ..Planned::default() })?;
        platforms.add_rules(name, &notifications, &global_notifications, &mut reading.alarms);
        waits.push(wait);
    }
    if waits.iter().any(Option::is_some) {
        waits.iter().for_each(|wait| reading.wait_at_least(wait.unwrap_or(DEFAULT_WAIT)));
    } else if !waits.is_empty() {
        reading.plan.default_shutdown_timeout = Some(DEFAULT_WAIT);
    }

    section.ignore(&JAVA_ONLY);
    // The pools of Java's servers and clients: `tomcatTp`, `dubbo-tp` and so on.
    let is_adapter = |name: &str| name.to_ascii_lowercase().ends_with("tp");
    key.fields(is_adapter).iter().for_each(Key::ignore);
    section.finish_but(is_adapter)
}

/// The names of the pools in a section. `read` reports what is wrong with it.
pub(super) fn pool_names(key: &Key<'_>) -> BTreeSet<String> {
    let is_enabled = !matches!(key.at("enabled").switch(), Ok(Some(false)));
    let items = is_enabled.then(|| key.at("executors").items().ok()).flatten().unwrap_or_default();
    let names = items.iter().filter_map(|item| item.at("threadPoolName").text().ok()?);
    names.map(|name| name.trim().into()).collect()
}

struct Pool<'a> {
    own: Section<'a>,
    global: Key<'a>,
}

impl<'a> Pool<'a> {
    /// The pool's own key, or else the one for all pools.
    fn key(&mut self, name: &'static str) -> Key<'a> {
        let own = self.own.key(name);
        let global = own.is_blank().then(|| self.global.at(name));
        global.filter(Key::is_present).unwrap_or(own)
    }

    fn notification_keys(&mut self) -> [Key<'a>; 3] {
        ["notifyEnabled", "platformIds", "notifyItems"].map(|name| self.own.key(name))
    }

    /// To dynamic-tp, a timeout that is not positive is off.
    fn timeout(&mut self, name: &'static str) -> Result<Option<Duration>, Error> {
        Ok(needing_monitor(self.key(name)).count_or_zero()?.map(Duration::from_millis))
    }

    /// Its settings, and how long a shutdown should wait for it.
    fn read(&mut self) -> Result<(Overlay, Option<Duration>), Error> {
        let unit = self.unit()?;
        let times = |n: usize| unit_times(unit, n);
        let executor = self.executor_type()?;
        let prefix = self.key("threadNamePrefix").keeping_placeholders().text()?;
        let values = PoolSettings {
            core_threads: self.key("corePoolSize").count(0)?,
            max_threads: self.key("maximumPoolSize").count(1)?.map(java_limit),
            queue_capacity: self.queue_capacity(executor)?,
            growth: executor.map(ExecutorType::growth),
            keep_alive: self.key("keepAliveTime").count(0)?.map(times),
            allow_core_timeout: self.key("allowCoreThreadTimeOut").switch()?,
            prestart: self.key("preStartAllCoreThreads").switch()?,
            rejection_policy: self.key("rejectedHandlerType").choice(&[
                ("AbortPolicy", RejectionPolicy::Abort),
                ("CallerRunsPolicy", RejectionPolicy::CallerRuns),
                ("DiscardPolicy", RejectionPolicy::Discard),
                ("DiscardOldestPolicy", RejectionPolicy::DiscardOldest),
            ])?,
            thread_name_prefix: prefix.map(|prefix| prefix + "-"),
            run_timeout: self.timeout("runTimeout")?,
            queue_timeout: self.timeout("queueTimeout")?,
            ..PoolSettings::default()
        };
        let defaults = PoolSettings {
            core_threads: Some(1),
            // A file must not fail on a machine with fewer CPUs than its author's.
            max_threads: Some(cpus().max(values.core_threads.unwrap_or(0))),
            queue_capacity: Some(1024),
            keep_alive: Some(times(60)),
            thread_name_prefix: Some("dtp-".into()),
            ..PoolSettings::default()
        };
        expect_drain(&self.key("waitForTasksToCompleteOnShutdown"))?;
        let wait = self.key("awaitTerminationSeconds").count_or_zero()?;
        // Only shown to people, so it may be in any code page.
        self.key("threadPoolAliasName");
        self.own.ignore(&JAVA_ONLY_ON_A_POOL);
        Ok((Overlay { values, defaults }, wait.map(Duration::from_secs)))
    }

    fn unit(&mut self) -> Result<Duration, Error> {
        let unit = self.key("unit").choice(&[
            ("NANOSECONDS", Duration::from_nanos(1)),
            ("MICROSECONDS", Duration::from_micros(1)),
            ("MILLISECONDS", Duration::from_millis(1)),
            ("SECONDS", Duration::from_secs(1)),
            ("MINUTES", Duration::from_secs(60)),
            ("HOURS", Duration::from_secs(3600)),
            ("DAYS", Duration::from_secs(86_400)),
        ])?;
        Ok(unit.unwrap_or(Duration::from_secs(1)))
    }

    fn executor_type(&mut self) -> Result<Option<ExecutorType>, Error> {
        use ExecutorType::{Common, Eager, Priority};

        let key = self.key("executorType");
        // An error in the text itself is not an unknown type.
        key.word()?;
        let chosen = key.choice(&[
            ("common", (Common, None)),
            ("eager", (Eager, None)),
            ("ordered", (Common, Some("give calls the option `key` to order them"))),
            ("priority", (Priority, Some("give calls the option `priority`"))),
            ("scheduled", (Common, Some("use `#[scheduled]` or the option `delay`"))),
            (
                "virtual",
                (Common, Some("make the functions `async`, so that waiting holds no thread")),
            ),
        ]);
        let chosen = key
            .tolerate(chosen, "As in Java, it is read as `common`")
            .unwrap_or(Some((Common, None)));
        if let Some((_, Some(cure))) = chosen {
            key.warn(&format!("is read as `common`, because any pool can do that here: {cure}"));
        }
        Ok(chosen.map(|(executor, _)| executor))
    }

    fn queue_capacity(&mut self, executor: Option<ExecutorType>) -> Result<Option<usize>, Error> {
        #[derive(Clone, PartialEq)]
        enum Queue {
            Bounded,
            HandOff,
            Special,
        }
        let [key, capacity] = ["queueType", "queueCapacity"].map(|name| self.key(name));
        let bounded = || Ok(capacity.count(0)?.map(java_limit));
        // These two build a queue of their own.
        if matches!(executor, Some(ExecutorType::Eager | ExecutorType::Priority)) {
            return bounded();
        }
        let queue = key.choice(&[
            ("VariableLinkedBlockingQueue", Queue::Bounded),
            ("LinkedBlockingQueue", Queue::Bounded),
            ("LinkedBlockingDeque", Queue::Bounded),
            ("ArrayBlockingQueue", Queue::Bounded),
            ("TaskQueue", Queue::Bounded),
            ("SynchronousQueue", Queue::HandOff),
            ("MemorySafeLinkedBlockingQueue", Queue::Special),
            ("PriorityBlockingQueue", Queue::Special),
            ("LinkedTransferQueue", Queue::Special),
            ("DelayQueue", Queue::Special),
        ])?;
        if queue == Some(Queue::Special) {
            key.warn("is read as a plain queue, which `queueCapacity` bounds");
        }
        if queue == Some(Queue::HandOff) { capacity.integer().map(|_| Some(0)) } else { bounded() }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ExecutorType {
    Common,
    Eager,
    Priority,
}

impl ExecutorType {
    fn growth(self) -> Growth {
        if self == Self::Eager { Growth::ThreadsFirst } else { Growth::QueueFirst }
    }
}

fn unit_times(unit: Duration, n: usize) -> Duration {
    const NANOS: u128 = 1_000_000_000;
    let nanos = unit.as_nanos() * n as u128;
    let exact = |secs| Duration::new(secs, (nanos % NANOS) as u32);
    u64::try_from(nanos / NANOS).map_or(Duration::MAX, exact)
}
