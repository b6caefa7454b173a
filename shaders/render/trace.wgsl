// Follows one ray through the box. `src/device/cpu/render/trace.rs` does the same on the CPU.

struct Ray {
    origin: vec3<f32>,
    direction: vec3<f32>,
}

// The part of a ray that is inside a box, and the outward normals of the faces at its two ends.
struct Passage {
    enter: f32,
    leave: f32,
    entrance: vec3<f32>,
    exit: vec3<f32>,
}

fn from_camera(direction: vec3<f32>) -> vec3<f32> {
    return mat3x3(vec4<f32>(scalars[0]).xyz, vec4<f32>(scalars[1]).xyz, vec4<f32>(scalars[2]).xyz) * direction;
}

fn ray_through(pixel: vec2<f32>) -> Ray {
    let lens = vec4<f32>(scalars[3]);
    let across = (pixel - lens.xy) * vec2(1f, -1f) / lens.z;
    let direction = normalize(from_camera(vec3(across * lens.w, -1f)));
    // No component may be zero, since they are divided by.
    return Ray(from_camera(vec3(across, 0f)), select(direction, vec3(1e-7f), abs(direction) < vec3(1e-7f)));
}

fn along(ray: Ray, distance: f32) -> vec3<f32> {
    return ray.origin + distance * ray.direction;
}

fn first_axis(chosen: vec3<bool>) -> vec3<f32> {
    return select(select(vec3(0f, 0f, 1f), vec3(0f, 1f, 0f), chosen.y), vec3(1f, 0f, 0f), chosen.x);
}

fn passage(ray: Ray, corner: vec3<f32>, opposite: vec3<f32>) -> Passage {
    let one = (corner - ray.origin) / ray.direction;
    let other = (opposite - ray.origin) / ray.direction;
    let near = min(one, other);
    let far = max(one, other);
    let enter = max(near.x, max(near.y, near.z));
    let leave = min(far.x, min(far.y, far.z));
    let signs = sign(ray.direction);
    return Passage(enter, leave, -signs * first_axis(near == vec3(enter)), signs * first_axis(far == vec3(leave)));
}

// As many equal steps as keep each within STRIDE cells.
fn steps_through(ray: Ray, inside: Passage) -> u32 {
    return u32((inside.leave - inside.enter) * length(ray.direction * vec3<f32>(SHAPE) / EXTENT) / STRIDE) + 1u;
}

fn depth_cue(point: vec3<f32>, rate: f32) -> f32 {
    return exp(-rate * max(0.6 - dot(point, from_camera(vec3(0f, 0f, 1f))), 0f));
}

fn lit(ray: Ray, point: vec3<f32>, normal: vec3<f32>, openness: f32, gloss: f32, white: f32) -> vec4<f32> {
    let key = from_camera(KEY_LIGHT);
    // The key light wraps a little way round, as a large lamp does.
    let diffuse = KEY * saturate((dot(normal, key) + 0.3) / 1.3) + FILL * saturate(dot(normal, from_camera(FILL_LIGHT)));
    let glint = gloss * pow(max(dot(normal, normalize(key - ray.direction)), 0.2f), SHININESS);
    let light = mix(albedo(point), vec3(1f), white) * (AMBIENT + diffuse) + glint;
    return vec4(sqrt(saturate(light * openness * depth_cue(point, DEPTH_CUE))), 1f);
}

fn fullness(point: vec3<f32>) -> f32 {
    return saturate(0.5 + level(point));
}

fn openness(point: vec3<f32>, normal: vec3<f32>) -> f32 {
    var probes = PROBES;
    var shade = 0f;
    for (var index = 0u; index < PROBE_COUNT; index++) {
        let probe = point + REACH * f32(index / 2u + 2u) / 7.0 * (normal + 0.8 * probes[index]);
        let beyond = abs(probe) - 0.5 * EXTENT;
        shade += fullness(probe) * saturate(0.5 - 20.0 * max(beyond.x, max(beyond.y, beyond.z)));
    }
    shade /= f32(PROBE_COUNT);
    return 1.0 / (1.0 + OCCLUSION * shade * (0.5 + shade));
}

fn outward(ray: Ray, point: vec3<f32>) -> vec3<f32> {
    let cell = EXTENT / vec3<f32>(SHAPE);
    var fall = vec3(0f);
    for (var side = 0u; side < 6u; side++) {
        let towards = first_axis(vec3(side / 2u) == vec3(0u, 1u, 2u)) * (f32(side % 2u) * 2.0 - 1.0);
        fall -= towards / cell * level(point + towards * cell);
    }
    return normalize(fall - 1e-4 * ray.direction);
}

fn surface(ray: Ray, inside: Passage) -> vec4<f32> {
    let steps = steps_through(ray, inside);
    // Each is a distance and the level there.
    var before = vec2(0f);
    var after = vec2(0f);
    var taken = 0u;
    for (; taken <= steps; taken++) {
        before = after;
        after.x = mix(inside.enter, inside.leave, f32(taken) / f32(steps));
        after.y = level(along(ray, after.x));
        if after.y > 0.0 {
            break;
        }
    }
    if taken > steps {
        return vec4(0f);
    }
    if taken == 0u {
        return lit(ray, along(ray, inside.enter), inside.entrance, 1f, 0f, CAP);
    }
    var root = vec2(0f);
    for (var turn = 0u; turn < 3u; turn++) {
        root.x = mix(before.x, after.x, before.y / (before.y - after.y));
        root.y = level(along(ray, root.x));
        if root.y > 0.0 {
            after = root;
        } else {
            before = root;
        }
    }
    let point = along(ray, root.x);
    let normal = outward(ray, point);
    return lit(ray, point, normal, openness(point, normal) * exp(MURK * (inside.enter - root.x)), GLOSS, 0f);
}

fn volume(ray: Ray, inside: Passage) -> vec4<f32> {
    let steps = steps_through(ray, inside);
    let stride = (inside.leave - inside.enter) / f32(steps);
    let key = from_camera(KEY_LIGHT);
    let to_light = FOG_REACH * STRIDE * key / length(key * vec3<f32>(SHAPE) / EXTENT);
    var sum = vec4(0f);
    for (var taken = 0u; taken < steps && sum.a < 1.0 - OPAQUE; taken++) {
        let point = along(ray, inside.enter + (f32(taken) + 0.5) * stride);
        let here = fullness(point);
        let density = smoothstep(0.25f, 0.75f, here);
        if density > 0.0 {
            let light = max(1.0 + 1.6 * (here - fullness(point + to_light)), 0.15f) * depth_cue(point, FOG_DEPTH_CUE);
            let alpha = 1.0 - exp(-OPACITY * density * stride);
            sum += (1.0 - sum.a) * alpha * vec4(sqrt(saturate(albedo(point) * light)), 1f);
        }
    }
    return sum;
}

// A point on one of the three planes through CROSSING, which the other two shade.
fn on_plane(ray: Ray, distance: f32, normal: vec3<f32>) -> vec4<f32> {
    let point = along(ray, distance);
    let open = 1.0 - CREASE * exp(-2.0 / REACH * abs(point - CROSSING)) * (1.0 - abs(normal));
    return lit(ray, point, normal, open.x * open.y * open.z, 0f, 0f);
}

fn cutaway(ray: Ray, inside: Passage) -> vec4<f32> {
    let cut = passage(ray, CROSSING, CORNER);
    if cut.enter > inside.enter || cut.leave < inside.enter {
        return lit(ray, along(ray, inside.enter), inside.entrance, 1f, 0f, 0f);
    }
    if cut.leave > inside.leave {
        return vec4(0f);
    }
    return on_plane(ray, cut.leave, -cut.exit);
}

fn slices(ray: Ray, inside: Passage) -> vec4<f32> {
    let planes = (CROSSING - ray.origin) / ray.direction;
    let ahead = select(planes, vec3(1e30f), planes < vec3(inside.enter - 1e-5));
    let nearest = min(ahead.x, min(ahead.y, ahead.z));
    if nearest > inside.leave + 1e-5 {
        return vec4(0f);
    }
    return on_plane(ray, nearest, -sign(ray.direction) * first_axis(ahead == vec3(nearest)));
}

fn trace(pixel: vec2<f32>) -> vec4<f32> {
    let ray = ray_through(pixel);
    let inside = passage(ray, -0.5 * EXTENT, 0.5 * EXTENT);
    if inside.enter < inside.leave {
        return draw(ray, inside);
    }
    return vec4(0f);
}
