// The entry point of every shader. It numbers the workgroup and the thread, and calls `run()`.
//
// `Pipeline::new` in `src/device/gpu/pipeline.rs` includes this file. It declares the type `real`, the
// constants THREADS and SCALAR_VECTORS, and for each bound storage NAME the functions `load_NAME` and
// `store_NAME` of `src/device/gpu/accessors.rs`. The rest of the shader defines `run`.

alias complex = vec2<real>;

// The uniforms of one dispatch. `Pipeline::uniforms` writes the fields in this order.
struct Launch {
    // The number of workgroups for the whole batch.
    groups: u32,
    // The slab of modes that is bound, as `layout.wgsl` describes it.
    slab: u32,
    // The number of the batch within its slab.
    batch: u32,
    // Always 0. A compiler cannot know that, so it does not unroll a loop that starts here.
    zero: u32,
    // The range of the batch's workgroups that this dispatch runs. A batch that would take too long is cut
    // into several dispatches.
    first_group: u32,
    end_group: u32,
    // The kernel's scalars, four to a vector. They start at byte 32.
    scalars: array<vec4<real>, SCALAR_VECTORS>,
}

@group(0) @binding(0) var<uniform> launch: Launch;

// The number of this thread in its workgroup, and of the workgroup in its batch.
var<private> thread: u32;
var<private> group: u32;
var<private> scalars: array<vec4<real>, SCALAR_VECTORS>;
// A copy of `launch.zero`. Mixing it into an expression keeps compilers from simplifying that expression.
var<private> opaque_zero: u32;

@compute @workgroup_size(THREADS)
fn main(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) extent: vec3<u32>,
    @builtin(local_invocation_index) local_index: u32,
) {
    // One dimension holds too few workgroups, so they fill a rectangle, which may have some in excess.
    let group_number = launch.first_group + id.y * extent.x + id.x;
    if group_number < launch.end_group {
        thread = local_index;
        group = group_number;
        scalars = launch.scalars;
        opaque_zero = launch.zero;
        run();
    }
}
