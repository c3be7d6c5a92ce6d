//! Subdomains that have been checked, and their colouring.

use crate::error::{Error, MAX_UNKNOWNS, Result};
use crate::linalg::SparseMatrix;
use crate::linalg::comm::Comm;
use crate::linalg::memory::zeros;

/// Colours handed out in one round. A set of them travels as a float, which `f32` holds exactly.
const PALETTE: u32 = 24;

/// τ₀: one over the number of colours, with the coarse space counting as one.
pub(crate) fn max_step(colours: usize, has_coarse_space: bool) -> f64 {
    1.0 / (colours + usize::from(has_coarse_space)).max(1) as f64
}

#[derive(Debug)]
pub(crate) struct Colouring {
    /// That of each subdomain.
    pub(crate) colours: Vec<usize>,
    /// How many there are, on all ranks.
    pub(crate) count: usize,
}

/// Rising lists of unknowns, which together hold all of them.
#[derive(Debug)]
pub(crate) struct Cover {
    offsets: Vec<usize>,
    members: Vec<u32>,
}

impl Cover {
    /// The lists may reach into the ghosts, from `owned` to `len`, without covering them.
    pub(crate) fn of_lists(lists: &[&[usize]], owned: usize, len: usize) -> Result<Self> {
        let total: usize = lists.iter().map(|list| list.len()).sum();
        if total > MAX_UNKNOWNS {
            return Err(Error::TooLarge {
                what: "subdomain unknowns",
                requested: total as u128,
                limit: MAX_UNKNOWNS,
            });
        }
        let (mut offsets, mut members) = (vec![0], zeros::<u32>(total));
        let mut covered = vec![false; len];
        for (subdomain, list) in lists.iter().enumerate() {
            let own = &mut members[offsets[subdomain]..][..list.len()];
            for (member, &index) in own.iter_mut().zip(*list) {
                let out_of_range = || Error::IndexOutOfRange {
                    what: "subdomain",
                    position: subdomain,
                    index: index as i128,
                    len,
                };
                *covered.get_mut(index).ok_or_else(out_of_range)? = true;
                *member = index as u32;
            }
            if !own.is_sorted_by(|a, b| a < b) {
                own.sort_unstable();
                if let Some(pair) = own.windows(2).find(|pair| pair[0] == pair[1]) {
                    return Err(Error::RepeatedIndex { subdomain, index: pair[0] as usize });
                }
            }
            offsets.push(offsets[subdomain] + list.len());
        }
        match covered[..owned].iter().position(|covered| !covered) {
            Some(index) => Err(Error::Uncovered { index }),
            None => Ok(Self { offsets, members }),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub(crate) fn subdomain(&self, k: usize) -> &[u32] {
        &self.members[self.offsets[k]..self.offsets[k + 1]]
    }

    /// All lists, one after the other.
    pub(crate) fn members(&self) -> &[u32] {
        &self.members
    }

    /// Where list `k` starts in [`members`](Self::members).
    pub(crate) fn offset(&self, k: usize) -> usize {
        self.offsets[k]
    }

    /// A greedy colouring, in which subdomains of one colour share no unknown and no entry of `matrix`. The ranks take
    /// turns; each owns `owned` unknowns.
    pub(crate) fn colouring(&self, matrix: &SparseMatrix, owned: usize, comm: &Comm) -> Colouring {
        let (member, members) = comm.place();
        let mut waiting: Vec<usize> = (0..self.len()).filter(|&k| !self.subdomain(k).is_empty()).collect();
        let (mut colours, mut count) = (vec![0; self.len()], 0);
        while comm.any(!waiting.is_empty()) {
            // For each unknown, the set of colours that its subdomains have.
            let mut sets = vec![0.0_f32; matrix.nrows()];
            let mut used = 0;
            for turn in 0..members {
                let seen = sets[owned..].to_vec();
                if turn == member {
                    waiting.retain(|&k| {
                        let nodes = self.subdomain(k).iter().map(|&i| i as usize);
                        let around = nodes.clone().flat_map(|i| matrix.row(i).map(|(j, _)| j).chain([i]));
                        let colour = around.fold(0, |taken, j| taken | sets[j] as u32).trailing_ones();
                        if colour < PALETTE {
                            nodes.for_each(|i| sets[i] += (1 << colour) as f32);
                            (colours[k], used) = (count + colour as usize, used.max(colour + 1));
                        }
                        colour >= PALETTE
                    });
                }
                sets[owned..].iter_mut().zip(seen).for_each(|(set, seen)| *set -= seen);
                comm.collect(&mut sets);
                comm.share(&mut sets);
            }
            count += comm.maxima([f64::from(used)])[0] as usize;
        }
        Colouring { colours, count }
    }
}
