//! A Schwarz iteration whose error the multilevel solver may estimate.

use super::Safeguard;
use super::backup::BackupFor;
use crate::descent::control::{Means, Method, Strategy, Subspaces};
use crate::descent::stopping::{Estimate, Request};
use crate::descent::{Descent, Point, Step};
use crate::energy::objective::Objective;
use crate::error::Result;
use crate::report::{EventKind, Iteration};
use crate::scalar::Real;

pub(super) struct Watched<'a, 'b, T: Real> {
    pub(super) method: &'a mut dyn Method<T>,
    pub(super) safeguard: Safeguard,
    pub(super) backup: &'a mut BackupFor<'b, T>,
}

impl<T: Real> Method<T> for Watched<'_, '_, T> {
    fn strategy(&self) -> Strategy {
        match self.method.strategy() {
            Strategy::Schwarz(own) => {
                Strategy::Schwarz(Subspaces { may_hand_over: self.safeguard == Safeguard::Finish, ..own })
            }
            other => other,
        }
    }

    fn estimate(&mut self, request: Request) -> Result<Estimate> {
        if request.extrapolated.is_some() {
            return self.method.estimate(request);
        }
        let _event = self.backup.monitor.event(EventKind::Check);
        match self.safeguard {
            Safeguard::Off => self.method.estimate(request),
            Safeguard::Check | Safeguard::Finish => {
                self.backup.estimate(&self.method.current().1.values, request)
            }
        }
    }

    fn objective(&self) -> Objective<'_, T> {
        self.method.objective()
    }

    fn descent(&mut self) -> (Objective<'_, T>, &mut Descent<T>) {
        self.method.descent()
    }

    fn current(&self) -> (&[T], &Point<T>) {
        self.method.current()
    }

    fn begin(&mut self, is_near: bool, reference: f64) -> Result<()> {
        self.method.begin(is_near, reference)
    }

    fn iterate(&mut self, means: Means, history: &[Iteration]) -> Result<Step> {
        self.method.iterate(means, history)
    }
}
