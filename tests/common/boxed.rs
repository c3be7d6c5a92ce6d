//! A model's term behind a pointer, so that one test can run through all models.

use additive_schwarz::SeparableConvex;

use crate::models::WithTerm;

pub struct Boxed;

impl WithTerm for Boxed {
    type Output = Box<dyn SeparableConvex>;

    fn call<G: SeparableConvex + 'static>(self, term: G) -> Self::Output {
        Box::new(term)
    }
}
