//! The generated shaders suit every backend, not only the one that runs the tests.

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::*;
use crate::config::PRESETS;
use crate::device::Shader;
use crate::testing::cramped_gpu;

fn translate(Shader { name, source }: &Shader) {
    let module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{name}: {}", error.emit_to_string(source)));
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    let options = msl::Options { lang_version: (2, 0), ..Default::default() };
    let (metal, translation) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(metal.contains("kernel void") && translation.entry_point_names[0].is_ok(), "{name}");
    let mut direct = String::new();
    let reflection = hlsl::Writer::new(&mut direct, &Default::default(), &Default::default())
        .write(&module, &info, None)
        .unwrap();
    assert!(direct.contains("numthreads") && reflection.entry_point_names[0].is_ok(), "{name}");
}

#[test]
fn every_shader_validates_and_translates_to_msl_and_hlsl() {
    let everything =
        "model.potential=c^2.5 + log(c) + tan(c)*tanh(c) + exp(t*c) + atan2(c, 2) + if(c > x*y, sqrt(c), 0)";
    let mut cases: Vec<(Hardware, &str, &[&str])> =
        PRESETS.iter().map(|preset| (gpu(), preset.text, &[][..])).collect();
    let variants: [&[&str]; 3] = [
        &[r#"grid={"cells": [601, 40]}"#, "time.dt=1", "time.scheme=imex1"],
        &[r#"grid={"cells": [13, 42, 30], "boundary": "no-flux"}"#, "model.mobility=c*(1 - c)", everything],
        &[r#"grid={"cells": [1000]}"#, "model.type=allen-cahn"],
    ];
    cases.extend(
        variants
            .iter()
            .flat_map(|&overrides| [gpu(), cramped_gpu()].map(|hardware| (hardware, BINARY, overrides))),
    );
    cases.push((gpu(), BINARY, &[r#"grid={"cells": [8192, 320]}"#, "time.scheme=ssav1", "time.dt=1"]));
    let mut names = Vec::new();
    for (hardware, text, overrides) in cases {
        // Only Vulkan has f64, and the tests of f64 run there.
        let config = config(text, &[overrides, &["precision=f32", "output.frames.size=24"]].concat());
        let mut simulation = Simulation::plan(&config, &hardware).unwrap();
        crate::frames::Views::plan(&config, &mut simulation).unwrap();
        simulation.device.shaders().iter().for_each(translate);
        names.extend(simulation.device.shaders().into_iter().map(|shader| shader.name));
    }
    for kind in
        ["render", "potential", "rate", "nonlinearity-2", "advance-y-inverse", "-fold", "mode-diagnostics"]
    {
        assert!(names.iter().any(|name| name.ends_with(kind)), "no case has a shader `{kind}`");
    }
}
