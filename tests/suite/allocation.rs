//! Iterations allocate nothing per subdomain, per block or per level.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ops::ControlFlow;

use additive_schwarz::*;

use crate::models::Name;
use crate::support::*;

thread_local!(static COUNT: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes straight to the system's allocator.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        COUNT.set(COUNT.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The allocations from the first iterate to the last, in a second solve.
fn allocations(mut solve: impl FnMut(Options<'_>) -> Result<Solution>) -> usize {
    solve(Options::new()).unwrap();
    let (mut first, mut last) = (None, 0);
    let options = Options::new().observer(|_, _| {
        last = COUNT.get();
        first.get_or_insert(last);
        ControlFlow::Continue(())
    });
    assert!(solve(options).unwrap().report.iterations > 3);
    last - first.unwrap()
}

#[test]
fn iterations_do_not_allocate() {
    on_threads(1, || {
        for system in [square(Name::Charges, 64), square(Name::Obstacle, 64)] {
            let mut multilevel = system.multilevel().unwrap();
            let mut schwarz =
                AdditiveSchwarz::new(system.problem(), &system.decomposition().unwrap()).unwrap();
            assert_eq!(allocations(|options| multilevel.solve_with(system.problem(), options)), 0);
            assert_eq!(allocations(|options| schwarz.solve_with(system.problem(), options)), 0);
        }
    });
}
