//! Any bytes must give an error, or a mesh that can be summarised, fused, made periodic, refined and searched.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mesh) = additive_schwarz::io::parse_gmsh(bytes) else { return };
    assert!(mesh.boundary_facets().flatten().all(|node| node < mesh.node_count()));
    let summary = mesh.summary();
    assert!(summary.pieces > 0 && !summary.to_string().is_empty());
    let mesh = mesh.fused().unwrap_or(mesh);
    let mesh = mesh.periodic_as_meshed().unwrap_or(mesh);
    if let Ok(fine) = mesh.refined() {
        assert_eq!(fine.groups().len(), mesh.groups().len());
        let _ = fine.evaluate(&vec![0.0; fine.node_count()], mesh.point(0));
    }
});
