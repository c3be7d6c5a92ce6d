//! Node tags in 32 bits, which halves the memory of the elements.

use std::collections::HashMap;

/// Tags below this are their own codes.
pub(super) const FIRST_LARGE: u32 = 1 << 31;

/// Gives each large tag a code of its own, from [`FIRST_LARGE`] on.
#[derive(Debug, Default)]
pub(super) struct TagCodes {
    codes: HashMap<u64, u32>,
    large_tags: Vec<u64>,
}

impl TagCodes {
    /// `None` if there are more large tags than a mesh can have nodes.
    #[inline]
    pub(super) fn code(&mut self, tag: u64) -> Option<u32> {
        if tag < FIRST_LARGE.into() {
            return Some(tag as u32);
        }
        let next = FIRST_LARGE.checked_add(self.large_tags.len() as u32)?;
        Some(*self.codes.entry(tag).or_insert_with(|| {
            self.large_tags.push(tag);
            next
        }))
    }

    pub(super) fn tag(&self, code: u32) -> u64 {
        code.checked_sub(FIRST_LARGE).map_or(code.into(), |k| self.large_tags[k as usize])
    }
}
