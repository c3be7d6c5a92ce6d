//! Coarse tasks on rayon's pool.
//!
//! Each use of rayon's generic functions adds several kilobytes of code, and hundreds of them took a third of the
//! crate's build time. Here they are compiled once, behind trait objects.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use crate::trace::in_current_span;

type Task<'a> = dyn FnMut() + Send + 'a;

#[inline(never)]
fn run_both(first: &mut Task<'_>, second: &mut Task<'_>) {
    rayon::join(first, second);
}

#[inline(never)]
fn run_inside(task: &mut Task<'_>) {
    rayon::scope(|_| task());
}

#[inline(never)]
fn run_each(count: usize, task: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(task);
}

/// A task that puts what `function` returns into `result`.
#[inline(always)]
fn storing<R: Send>(result: &mut Option<R>, function: impl FnOnce() -> R + Send) -> impl FnMut() + Send {
    let mut function = Some(function);
    move || *result = function.take().map(|function| function())
}

/// [`rayon::join`].
pub(crate) fn both<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut a, mut b) = (None, None);
    run_both(&mut storing(&mut a, first), &mut storing(&mut b, second));
    a.zip(b).expect("rayon runs both tasks")
}

/// Runs a task on one of the pool's threads.
pub(crate) fn inside_pool<R: Send>(task: impl FnOnce() -> R + Send) -> R {
    let mut result = None;
    run_inside(&mut storing(&mut result, in_current_span(task)));
    result.expect("rayon runs the task")
}

/// Runs a task for each item. A lone one stays on the caller's thread.
pub(crate) fn for_each_task<I: Send>(items: impl IntoIterator<Item = I>, task: impl Fn(I) + Sync) {
    let items: Vec<_> = items.into_iter().map(|item| Mutex::new(Some(item))).collect();
    run_each(items.len(), &|k| lock(&items[k]).take().into_iter().for_each(&task));
}

/// The results of so many tasks, in their order.
pub(crate) fn map_tasks<R: Send>(count: usize, task: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let results: Vec<_> = (0..count).map(|_| Mutex::new(None)).collect();
    run_each(count, &|k| {
        let result = task(k);
        *lock(&results[k]) = Some(result);
    });
    results.iter().filter_map(|result| lock(result).take()).collect()
}

/// [`map_tasks`], with a task for each run of `run_len` indices below `len`.
pub(crate) fn map_runs<R: Send>(
    len: usize,
    run_len: usize,
    task: impl Fn(Range<usize>) -> R + Sync,
) -> Vec<R> {
    map_tasks(len.div_ceil(run_len), |k| task(k * run_len..len.min((k + 1) * run_len)))
}

/// The items that such tasks give, one after the other.
pub(crate) fn collect_runs<V: Send, I: Iterator<Item = V>>(
    len: usize,
    run_len: usize,
    task: impl Fn(Range<usize>) -> I + Sync,
) -> Vec<V> {
    let mut all = Vec::new();
    map_runs(len, run_len, |run| task(run).collect::<Vec<V>>())
        .iter_mut()
        .for_each(|items| all.append(items));
    all
}

/// A lock is poisoned only by a panic in a user's function, which is on its way to the caller.
pub(crate) fn lock<X>(mutex: &Mutex<X>) -> MutexGuard<'_, X> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
