//! Real subscribers and exporters that keep their output in memory.

use std::io;

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{SdkTracerProvider, SpanData, SpanExporter};
use tracing::Subscriber;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::prelude::*;

use crate::support::{Log, eventually};

#[derive(Clone, Default)]
pub struct Output(Log<String>);

impl io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.push(String::from_utf8_lossy(bytes).into());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output {
    pub fn text(&self) -> String {
        self.0.entries().concat()
    }

    pub fn writer(&self) -> impl Fn() -> Self + Send + Sync + use<> {
        let output = self.clone();
        move || output.clone()
    }

    pub fn subscriber(&self, filter: &str) -> impl Subscriber + Send + Sync + use<> {
        let layer = tracing_subscriber::fmt::layer().with_writer(self.writer());
        tracing_subscriber::registry().with(layer).with(EnvFilter::new(filter))
    }

    /// The output of a new global subscriber.
    pub fn global(filter: &str) -> Self {
        let output = Self::default();
        tracing::subscriber::set_global_default(output.subscriber(filter)).unwrap();
        output
    }
}

/// The spans that OpenTelemetry has exported.
#[derive(Clone, Debug, Default)]
pub struct Traces(Log<SpanData>);

impl SpanExporter for Traces {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        batch.into_iter().for_each(|span| self.0.push(span));
        Ok(())
    }
}

impl Traces {
    pub fn global() -> Self {
        let traces = Self::default();
        let provider = SdkTracerProvider::builder().with_simple_exporter(traces.clone()).build();
        let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("test"));
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer))
            .unwrap();
        traces
    }

    #[track_caller]
    pub fn named(&self, name: &str) -> SpanData {
        let find = || self.0.entries().into_iter().find(|span| span.name.ends_with(name));
        eventually(name, || find().is_some());
        find().unwrap()
    }
}

pub fn current_span() -> Option<&'static str> {
    tracing::Span::current().metadata().map(tracing::Metadata::name)
}
