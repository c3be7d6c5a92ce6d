//! Any bytes must give a mesh that can be refined and searched, or an error.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mesh) = additive_schwarz::io::parse_gmsh(bytes) else { return };
    assert!(mesh.boundary_facets().flatten().all(|node| node < mesh.node_count()));
    if let Ok(fine) = mesh.refined() {
        assert_eq!(fine.groups().len(), mesh.groups().len());
        let _ = fine.evaluate(&vec![0.0; fine.node_count()], mesh.point(0));
    }
});
