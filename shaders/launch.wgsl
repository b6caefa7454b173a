// The entry point of every kernel. The host supplies the constants, the bindings and `run`.

alias complex = vec2<real>;

struct Launch {
    // The number of workgroups, the slab, the batch of lines, and zero.
    counts: vec4<u32>,
    // The first of them that this dispatch runs, and the end. A long one is cut into several.
    share: vec4<u32>,
    scalars: array<vec4<real>, SCALAR_VECTORS>,
}

@group(0) @binding(0) var<uniform> launch: Launch;

var<private> thread: u32;
var<private> group: u32;
var<private> scalars: array<vec4<real>, SCALAR_VECTORS>;
// A zero that compilers cannot see through.
var<private> opaque_zero: u32;

@compute @workgroup_size(THREADS)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) extent: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    // A dispatch is folded into two dimensions, since one holds too few workgroups.
    let folded = launch.share.x + id.y * extent.x + id.x;
    if folded < launch.share.y {
        thread = local;
        group = folded;
        scalars = launch.scalars;
        opaque_zero = launch.counts.w;
        run();
    }
}
