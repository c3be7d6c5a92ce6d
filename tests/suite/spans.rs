//! The spans of the `tracing` feature.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use additive_schwarz::*;
use tracing::span::{Attributes, Id, Record};

use crate::models::Name;
use crate::support::*;

/// Keeps the name of every span.
#[derive(Clone, Default)]
struct Names(Arc<Mutex<Vec<&'static str>>>);

impl tracing::Subscriber for Names {
    fn enabled(&self, _: &tracing::Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut names = self.0.lock().unwrap();
        names.push(span.metadata().name());
        Id::from_u64(names.len() as u64)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn event(&self, _: &tracing::Event<'_>) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn set_up_and_each_iteration_have_a_span_on_any_thread() {
    // With one subscriber only, `tracing` would let a test on another thread switch a span off for good.
    let _second = tracing::Dispatch::new(Names::default());
    let (system, subscriber) = (square(Name::Sinh, 256), Names::default());
    let found = tracing::subscriber::with_default(subscriber.clone(), || solve(system.problem())).unwrap();
    let names = subscriber.0.lock().unwrap();
    assert_eq!(
        names.iter().copied().collect::<BTreeSet<_>>(),
        ["set_up", "analyze_matrix", "level", "solve", "start", "iteration", "estimate_error"].into()
    );
    assert_eq!(names.iter().filter(|&&name| name == "iteration").count(), found.report.iterations);
}
