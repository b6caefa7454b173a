//! The generated shaders suit every backend of wgpu, and not only the one that runs the tests.
//!
//! wgpu's shader compiler, naga, translates WGSL to MSL for Metal, and to HLSL for Direct3D. These tests make
//! the same translations, and give the HLSL to Khronos' compiler, glslang. No shader is run.

use std::collections::{BTreeMap, HashSet};
use std::process::Command;

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::*;
use crate::config::PRESETS;
use crate::device::{GpuProfile, Shader};
use crate::expr::Expr;
use crate::frames::Views;
use crate::ranks::threads::on_ranks;
use crate::simulation::{DryRun, open_device};
use crate::testing::gpu_with_small_limits;

/// The source of one shader in the languages of Metal and of Direct3D.
struct Translations {
    msl: String,
    hlsl: String,
}

/// Validates a shader, with no optional capability but coherent buffers, and translates it. Any failure is a
/// panic.
fn translate(shader: &Shader) -> Translations {
    let Shader { name, source } = shader;
    let module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{name}: {}", error.emit_to_string(source)));
    let info = Validator::new(ValidationFlags::all(), Capabilities::MEMORY_DECORATION_COHERENT)
        .validate(&module)
        .unwrap();

    // wgpu offers coherent buffers from Metal 3.2 on. Older versions get the shader without them.
    let lang_version = if source.contains("@coherent") { (3, 2) } else { (2, 0) };
    let options = msl::Options { lang_version, ..Default::default() };
    let (msl, reflection) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(msl.contains("kernel void") && reflection.entry_point_names[0].is_ok(), "{name}");

    let mut hlsl = String::new();
    let options = hlsl::Options { zero_initialize_workgroup_memory: false, ..Default::default() };
    let reflection =
        hlsl::Writer::new(&mut hlsl, &options, &Default::default()).write(&module, &info, None).unwrap();
    assert!(hlsl.contains("numthreads") && reflection.entry_point_names[0].is_ok(), "{name}");

    Translations { msl, hlsl }
}

/// The first line of a function, a struct or a type that translated code defines twice. naga starts only such
/// lines at the left margin.
fn repeated_definition(code: &str) -> Option<&str> {
    let starts_definition = |line: &&str| {
        line.starts_with(char::is_alphabetic) && (line.contains('(') || line.contains("struct "))
    };
    let mut seen = HashSet::new();
    code.lines().filter(starts_definition).find(|line| !seen.insert(*line))
}

/// Rewrites a line of HLSL that casts a zero to an array, as in `(float[4])0`. HLSL allows that cast, but
/// glslang does not. The shader is only compiled, so an array that is not initialised does as well.
fn without_array_cast(line: &str) -> String {
    let cast = line.strip_suffix("])0;").and_then(|start| start.rsplit_once('('));
    let Some((before_cast, unclosed_type)) = cast else {
        return line.to_owned();
    };
    match before_cast.strip_suffix(" = ") {
        Some(declaration) => format!("{declaration};"),
        // `return (float[4])0;` becomes `float zero[4]; return zero;`.
        None => format!("{}]; return zero;", unclosed_type.replacen('[', " zero[", 1)),
    }
}

/// Compiles some HLSL with glslang. Returns the compiler's messages if that fails.
fn glslang_errors(hlsl: &str) -> Option<String> {
    let folder = tempfile::TempDir::new().unwrap();
    let source: String = hlsl.lines().map(|line| without_array_cast(line) + "\n").collect();
    std::fs::write(folder.path().join("shader.hlsl"), source).unwrap();
    let output = Command::new("glslangValidator")
        .args(["-D", "-V", "-Od", "-S", "comp", "-e", "main", "shader.hlsl"])
        .current_dir(folder.path())
        .output()
        .expect("no glslangValidator: scripts/test installs it");

    let messages = String::from_utf8_lossy(&output.stdout).into_owned();
    // glslang's linker mistakes the constructor of a constant array for a recursion. WGSL has no recursion.
    let is_false_alarm = messages.matches("ERROR").count() == 1 && messages.contains("Recursion detected");
    if output.status.success() || is_false_alarm { None } else { Some(messages) }
}

/// A test of the checks themselves. If a type has two aliases, naga writes its HLSL helper twice, and both
/// checks must notice that.
#[test]
fn two_aliases_of_one_type_are_caught() {
    let source = "alias a = vec2<f32>; alias b = vec2<f32>; var<private> x: a;
        @compute @workgroup_size(1) fn main() { x = x + a(); x = x * b(); }";
    let hlsl = translate(&Shader { name: "aliased".into(), source: source.into() }).hlsl;
    assert!(repeated_definition(&hlsl).unwrap().contains("ZeroValuefloat2"));
    assert!(glslang_errors(&hlsl).is_some());
}

/// A run whose shaders are checked.
struct Case {
    hardware: Hardware,
    text: &'static str,
    overrides: &'static [&'static str],
}

impl Case {
    /// Plans the run with its diagnostics and its frames, and returns all of its shaders.
    fn shaders(&self) -> Vec<Shader> {
        // Only Vulkan has f64, and the tests of f64 run there.
        let overrides = [self.overrides, &["precision=f32", "output.frames.size=24"]].concat();
        let config = config(self.text, &overrides);
        let mut simulation = DryRun::plan(&config, &self.hardware).unwrap().simulation;
        Diagnostics::plan(&mut simulation, &config.analysis).unwrap();
        Views::plan(&config, &mut simulation).unwrap();
        simulation.device.shaders()
    }
}

/// Every preset, and further runs that reach awkward sizes, small limits and very long lines.
fn cases() -> Vec<Case> {
    const MANY_FUNCTIONS: &str =
        "model.potential=c^2.5 + log(c) + tan(c)*tanh(c) + exp(t*c) + atan2(c, 2) + if(c > x*y, sqrt(c), 0)";
    const BINARY_VARIANTS: [&[&str]; 3] = [
        &[r#"grid={"cells": [601, 40]}"#, "time.dt=1", "time.scheme=imex1"],
        &[
            r#"grid={"cells": [13, 42, 30], "boundary": "no-flux"}"#,
            "model.mobility=c*(1 - c)",
            MANY_FUNCTIONS,
        ],
        &[r#"grid={"cells": [1000]}"#, "model.type=allen-cahn"],
    ];

    let mut cases: Vec<Case> =
        PRESETS.iter().map(|preset| Case { hardware: gpu(), text: preset.text, overrides: &[] }).collect();
    for overrides in BINARY_VARIANTS {
        for hardware in [gpu(), gpu_with_small_limits()] {
            cases.push(Case { hardware, text: BINARY, overrides });
        }
    }
    cases.push(Case { hardware: gpu(), text: BINARY, overrides: &[r#"grid={"cells": [8192, 4100]}"#] });
    cases.push(Case { hardware: gpu(), text: TERNARY, overrides: &[r#"grid={"cells": [64, 16384]}"#] });
    // An array of this flow has more than 2³² values, and its components straddle buffers.
    cases.push(Case {
        hardware: Hardware::PlanOnly(Box::new(GpuProfile::named("apple"))),
        text: preset("spinodal-flow-3d"),
        overrides: &["grid.cells=[640, 640, 640]"],
    });
    cases
}

#[test]
fn every_shader_validates_and_translates_to_msl_and_hlsl() {
    let mut seen_sources = HashSet::new();
    // Compiling all shaders would take minutes, so the longest of each name stands for the others.
    let mut longest_hlsl_by_name = BTreeMap::<String, String>::new();
    for case in cases() {
        for shader in case.shaders() {
            let is_new = seen_sources.insert(shader.source.clone());
            if !is_new {
                continue;
            }
            let Translations { msl, hlsl } = translate(&shader);
            assert_eq!(repeated_definition(&msl), None, "{} in MSL", shader.name);
            assert_eq!(repeated_definition(&hlsl), None, "{} in HLSL", shader.name);

            let longest = longest_hlsl_by_name.entry(shader.name).or_default();
            if longest.len() < hlsl.len() {
                *longest = hlsl;
            }
        }
    }
    for (name, hlsl) in &longest_hlsl_by_name {
        assert_eq!(glslang_errors(hlsl), None, "{name}");
    }

    // The cases must reach each main kind of shader.
    let expected_names = [
        "render",
        "potential",
        "rate",
        "nonlinearity-2",
        "advance-y-inverse",
        "diagnostics-fold",
        "mode-diagnostics",
    ];
    for name in expected_names {
        assert!(longest_hlsl_by_name.contains_key(name), "no case has a shader `{name}`");
    }
}

/// A grid of 2³² cells is more than one device can index, but four ranks can share it. No test can hold such
/// a grid, so the ranks only plan it, and the last rank's shaders are translated.
#[test]
fn ranks_plan_a_grid_that_one_device_cannot_number() {
    let huge_grid = r#"grid={"cells": [2048, 2048, 1024]}"#;
    let thermal_noise = "model.temperature=1e-4";
    // The estimates of a small run stand in for a survey of the huge initial state.
    let estimates = Trial::new(&Hardware::Cpu, TERNARY, &[thermal_noise]).simulation.estimates;
    let hardware = Hardware::PlanOnly(Box::new(GpuProfile::named("nvidia")));

    let plan_shaders = || {
        let config = config(TERNARY, &[huge_grid, thermal_noise]);
        let problem = config.fitted(&estimates.scales);
        let (device, cells) = open_device(&problem, &hardware)?;
        let initial = vec![Expr::noise(&[1]); 2];
        let mut simulation = Simulation::assemble(&problem, device, cells, initial, estimates.clone())?;
        Diagnostics::plan(&mut simulation, &config.analysis).map(|_| simulation.device.shaders())
    };
    assert!(plan_shaders().err().unwrap().to_string().contains("more ranks"));

    let shaders = on_ranks(4, plan_shaders).pop().unwrap().unwrap();
    assert!(shaders.len() > 10);
    for shader in &shaders {
        translate(shader);
    }
}
