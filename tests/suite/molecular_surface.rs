//! The molecular surface of the `molecule` example.

use std::f64::consts::PI;

use approx::assert_relative_eq;
use glam::DVec3;

use crate::molecule::atom::Atom;
use crate::molecule::medium::{Medium, Site};
use crate::solvation::{atom, cluster, cube, physics};

fn medium(atoms: &[Atom], probe: f64, points: usize, length: f64) -> Medium {
    Medium::new(atoms, &physics(&format!("--probe {probe}")), cube(atoms, points, length))
}

fn volume(medium: &Medium, is_inside: impl Fn(Site) -> bool) -> f64 {
    medium.sites.iter().filter(|&&site| is_inside(site)).count() as f64 * medium.lattice.spacing.powi(3)
}

/// Two spherical caps, and between them the neck that the probe leaves as it rolls around.
fn volume_of_pair(radius: f64, distance: f64, probe: f64) -> f64 {
    let orbit = ((radius + probe).powi(2) - 0.25 * distance.powi(2)).sqrt();
    let sine = 0.5 * distance / (radius + probe);
    let (contact, segment) =
        (probe * sine, probe.powi(2) * (sine * (1.0 - sine * sine).sqrt() + sine.asin()));
    let half_neck = (orbit.powi(2) + probe.powi(2)) * contact - contact.powi(3) / 3.0 - orbit * segment;
    let height = 0.5 * distance + radius - contact;
    2.0 * PI * (half_neck + height.powi(2) * (3.0 * radius - height) / 3.0)
}

#[test]
fn two_overlapping_atoms_have_their_closed_form_volume() {
    let other = 3.0 * DVec3::new(0.6, 0.5, -0.7).normalize();
    let atoms = [atom([0.0; 3], 0.0, 1.7), atom(other.into(), 0.0, 1.7)];
    for probe in [0.0, 1.4, 3.0] {
        let medium = medium(&atoms, probe, 161, 10.0);
        for axis in 0..3 {
            let found = volume(&medium, |site| site.is_solute(axis));
            assert_relative_eq!(found, volume_of_pair(1.7, 3.0, probe), max_relative = 2e-3);
        }
        let ion_free = volume(&medium, |site| !site.admits_ions());
        assert_relative_eq!(ion_free, volume_of_pair(3.7, 3.0, 0.0), max_relative = 2e-3);
    }
    // The neck is far above that tolerance.
    assert!(volume_of_pair(1.7, 3.0, 1.4) > 1.02 * volume_of_pair(1.7, 3.0, 0.0));
}

#[test]
fn atoms_without_a_radius_and_repeated_ones_change_nothing() {
    let atoms = cluster(5, 15, 6.0);
    let extra = [atoms[3], atoms[7], Atom { radius: 0.5, ..atoms[1] }, atom([3.0, 3.0, 3.0], 1.0, 0.0)];
    let [plain, padded] = [atoms.clone(), [&atoms[..], &extra].concat()].map(|all| {
        let medium = Medium::new(&all, &physics(""), cube(&atoms, 41, 14.0));
        medium.sites.iter().map(|site| (site.is_solute(0), site.admits_ions())).collect::<Vec<_>>()
    });
    assert!(plain == padded);
}

/// Places for the probe's centre that touch an atom and overlap none, spread along a spiral on each.
fn sampled_probes(atoms: &[Atom], probe: f64) -> Vec<DVec3> {
    const SAMPLES: u32 = 6000;
    let direction = |k: u32| {
        let (z, angle) =
            (f64::from(2 * k + 1) / f64::from(SAMPLES) - 1.0, f64::from(k) * PI * (3.0 - 5.0_f64.sqrt()));
        ((1.0 - z * z).sqrt() * glam::DVec2::from_angle(angle)).extend(z)
    };
    let around = |atom: &Atom| {
        let Atom { center, radius, .. } = *atom;
        (0..SAMPLES).map(move |k| center + (radius + probe + 1e-9) * direction(k))
    };
    atoms.iter().flat_map(around).filter(|&place| is_free(atoms, probe, place)).collect()
}

fn is_free(atoms: &[Atom], probe: f64, place: DVec3) -> bool {
    atoms.iter().all(|atom| atom.center.distance(place) > atom.radius + probe)
}

#[test]
fn the_solvent_is_what_sampled_probes_cover() {
    /// The samples may lie this far from the best place.
    const GAP: f64 = 0.25;
    let probe = 1.4;
    let lattice_of_atoms =
        (0..8).map(|k| atom([k % 2, k / 2 % 2, k / 4].map(|i| 3.0 * f64::from(i)), 0.0, 1.5));
    for atoms in [cluster(6, 14, 7.0), cluster(7, 25, 8.0), lattice_of_atoms.collect()] {
        let (medium, probes) = (medium(&atoms, probe, 17, 12.0), sampled_probes(&atoms, probe));
        let mut crevices = 0;
        for node in (0..17 * 17 * 17).map(|index| [index % 17, index / 17 % 17, index / (17 * 17)]) {
            let point = medium.lattice.point(node) + 0.5 * medium.lattice.spacing * DVec3::Z;
            let is_covered = |reach: f64| {
                is_free(&atoms, probe, point)
                    || probes.iter().any(|place| place.distance_squared(point) < reach * reach)
            };
            let is_solute = medium.site(node).is_solute(2);
            assert!(if is_solute { !is_covered(probe) } else { is_covered(probe + GAP) }, "{point}");
            crevices += usize::from(is_solute && is_free(&atoms, 0.0, point));
        }
        assert!(crevices > 20, "{crevices}");
    }
}
