//! Compiles and runs the kernels that make pictures, whose shaders are in `shaders/render/`.
//!
//! A `Downsample` averages boxes of cells down to a picture's size, a `Map` also colours them, and a `Scene`
//! marches rays through a 3D grid. So the host fetches only as many values as the picture has pixels.

use std::time::Instant;

use glam::Vec3;

use super::compiler::Compiler;
use super::map::ColouringShader;
use super::pipeline::{Batch, Pipeline, PipelineSpec};
use super::queue::SUBMISSION_SECONDS;
use super::storage::{Access, Binding, Element, Indexing, StorageId};
use super::wgsl::{Source, shader};
use super::{GpuDevice, require_queue};
use crate::device::picture::{
    Camera, Downsample, DownsampleId, Draw, Form, Map, MapId, Scene, SceneId, Span, look,
};
use crate::device::{Array, Pending, Traffic};
use crate::error::Result;

/// A workgroup renders a square with this many pixels on a side, with one thread for each pixel.
const SQUARE_SIDE: usize = 16;
const THREADS: usize = SQUARE_SIDE * SQUARE_SIDE;
/// The squares in a scene's first submission. They take a small GPU well under a second.
const INITIAL_SQUARES: usize = 128;
/// The largest factor by which one timing changes the squares in a submission. Some squares are mostly
/// background, so one timing may be far from typical.
const MAX_SQUARES_FACTOR: f64 = 2.0;
/// The cells that a thread of a downsample adds up in one dispatch. A larger box takes several batches.
const CELLS_PER_BATCH: usize = 4096;
/// The scalars of a scene's shader: four vectors for the camera, and the `RenderPass`.
const SCENE_SCALARS: usize = 17;

/// The two passes over a scene's pixels. The shader gets the discriminant as a scalar.
#[derive(Clone, Copy)]
enum RenderPass {
    /// One ray goes through each pixel.
    Rough = 0,
    /// Four more rays go through each pixel at which the rough picture has an edge.
    Antialiased = 1,
}

/// A compiled downsample or scene.
struct Picture {
    pipeline: Pipeline,
    /// For a downsample, the batches that add up its largest box.
    batches: usize,
    /// For a scene, the number of squares that take about `SUBMISSION_SECONDS`.
    squares_per_submission: usize,
    /// The storage whose first `output_words` words are the result.
    output: StorageId,
    output_words: usize,
}

struct CompiledMap {
    /// The index of the downsample that fills a list of means for each of the `components`.
    downsample: usize,
    components: Vec<usize>,
    colouring: ColouringShader,
}

/// All that a device can draw.
#[derive(Default)]
pub struct Pictures {
    /// `DownsampleId` and `SceneId` both index this one list.
    compiled: Vec<Picture>,
    maps: Vec<CompiledMap>,
}

impl Pictures {
    pub fn pipelines(&self) -> impl Iterator<Item = &Pipeline> {
        let colourings = self.maps.iter().map(|map| &map.colouring.pipeline);
        self.compiled.iter().map(|picture| &picture.pipeline).chain(colourings)
    }

    pub fn pipelines_mut(&mut self) -> impl Iterator<Item = &mut Pipeline> {
        let colourings = self.maps.iter_mut().map(|map| &mut map.colouring.pipeline);
        self.compiled.iter_mut().map(|picture| &mut picture.pipeline).chain(colourings)
    }

    /// Returns the index of the picture.
    fn add(&mut self, picture: Picture) -> usize {
        self.compiled.push(picture);
        self.compiled.len() - 1
    }
}

impl GpuDevice {
    /// Runs one pass over the pixels of a scene. Memory traffic says little of how long rays take, so this
    /// does not use the queue's budget. It times each submission of squares, and sizes the next one from
    /// that.
    fn trace_rays(&mut self, scene: SceneId, scalars: &[f64]) -> Result<()> {
        let Picture { pipeline, squares_per_submission, .. } = &mut self.pictures.compiled[scene.0];
        let queue = require_queue(&mut self.queue)?;
        let storages = &mut self.compiler.storages;
        // The time to compile the shader must not count.
        pipeline.build(queue, storages)?;

        let mut first = 0;
        while first < pipeline.groups {
            let end = pipeline.groups.min(first + *squares_per_submission);
            let start_time = Instant::now();
            pipeline.dispatch_groups(queue, storages, Batch::WHOLE, first..end, scalars)?;
            queue.finish()?;

            let factor = SUBMISSION_SECONDS / start_time.elapsed().as_secs_f64();
            let squares = end - first;
            // A short last submission can only show that the full ones are too long.
            if squares == *squares_per_submission || factor < 1.0 {
                let limited = factor.clamp(1.0 / MAX_SQUARES_FACTOR, MAX_SQUARES_FACTOR);
                *squares_per_submission = (squares as f64 * limited).ceil() as usize;
            }
            first = end;
        }
        Ok(())
    }

    /// Averages one component, into the list with this number in a downsample's output.
    fn average(&mut self, downsample: usize, component: usize, list: usize) -> Result<()> {
        let picture = &mut self.pictures.compiled[downsample];
        let queue = require_queue(&mut self.queue)?;
        for index in 0..picture.batches {
            let batch = Batch { index, total: picture.batches, ..Batch::WHOLE };
            picture.pipeline.dispatch(
                queue,
                &mut self.compiler.storages,
                batch,
                &[component as f64, list as f64],
            )?;
        }
        Ok(())
    }

    fn download_picture(&mut self, picture: usize) -> Result<Pending<Vec<u8>>> {
        let Picture { output, output_words, .. } = self.pictures.compiled[picture];
        let queue = require_queue(&mut self.queue)?;
        self.compiler.storages[output].download(queue, std::slice::from_ref(&(0..output_words)))
    }
}

impl Draw for GpuDevice {
    fn compile_downsample(&mut self, downsample: &Downsample) -> Result<DownsampleId> {
        Ok(DownsampleId(self.pictures.add(self.compiler.compile_downsample(downsample, 1)?)))
    }

    fn downsample(&mut self, downsample: DownsampleId, component: usize) -> Result<Pending<Vec<f32>>> {
        self.average(downsample.0, component, 0)?;
        let means = self.download_picture(downsample.0)?;
        Ok(means.map(|bytes| bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word)).collect()))
    }

    fn compile_map(&mut self, map: &Map) -> Result<Option<MapId>> {
        // A software driver runs on the host's cores, and is slower at this than the host's own code.
        if self.compiler.target.is_software {
            return Ok(None);
        }
        let components = map.components();
        let downsample = self.compiler.compile_downsample(&map.downsample, components.len())?;
        let colouring = self.compiler.compile_colouring(map, downsample.output)?;
        let downsample = self.pictures.add(downsample);
        self.pictures.maps.push(CompiledMap { downsample, components, colouring });
        Ok(Some(MapId(self.pictures.maps.len() - 1)))
    }

    fn draw_map(&mut self, map: MapId) -> Result<Pending<Vec<u8>>> {
        let CompiledMap { downsample, ref components, .. } = self.pictures.maps[map.0];
        for (list, component) in components.clone().into_iter().enumerate() {
            self.average(downsample, component, list)?;
        }
        let ColouringShader { ref mut pipeline, pixels, bytes } = self.pictures.maps[map.0].colouring;
        let queue = require_queue(&mut self.queue)?;
        pipeline.dispatch(queue, &mut self.compiler.storages, Batch::WHOLE, &[])?;

        let words = 0..bytes.div_ceil(size_of::<u32>());
        let download = self.compiler.storages[pixels].download(queue, std::slice::from_ref(&words))?;
        Ok(download.map(move |mut padded| {
            padded.truncate(bytes);
            padded
        }))
    }

    fn compile_scene(&mut self, scene: &Scene) -> Result<SceneId> {
        Ok(SceneId(self.pictures.add(self.compiler.compile_scene(scene)?)))
    }

    fn render(&mut self, scene: SceneId, camera: &Camera) -> Result<Pending<Vec<u8>>> {
        // Time steps that are still queued must not count in the timing of the rays.
        require_queue(&mut self.queue)?.finish()?;
        for pass in [RenderPass::Rough, RenderPass::Antialiased] {
            self.trace_rays(scene, &scene_scalars(camera, pass))?;
        }
        self.download_picture(scene.0)
    }
}

impl Compiler {
    fn picture_bindings(
        &mut self,
        cells: Array,
        tables: &[[f64; 2]],
        output: Binding,
    ) -> Result<Vec<Binding>> {
        let cells = Binding::new("cells", cells.id, Access::Read).indexed_by(Indexing::AllParts);
        Ok(vec![cells, self.plan_tables(tables)?, output])
    }

    /// The output has room for the means of this many components.
    fn compile_downsample(&mut self, downsample: &Downsample, lists: usize) -> Result<Picture> {
        let [width, height, depth] = downsample.shape();
        let mut source = Source::default();
        source.const_u32("WIDTH", width).const_u32("HEIGHT", height).const_u32("DEPTH", depth);
        source.const_u32("CELLS_PER_BATCH", CELLS_PER_BATCH);
        source.include_layout(&self.grid, self.slabs()).line(shader!("render/shrink"));

        let boxes = width * height * depth;
        let longest_span = |spans: &Vec<Span>| spans.iter().map(|span| span.count).max().unwrap_or(1);
        let largest_box: usize = downsample.spans.iter().map(longest_span).product();
        let read_bytes = self.field_bytes().min((size_of::<f32>() * boxes * largest_box) as u64);

        let output = self.plan_storage(Element::Word, lists * boxes)?;
        let means = Binding::new("means", output, Access::ReadWrite);
        let bindings = self.picture_bindings(downsample.cells, &downsample_tables(downsample), means)?;
        let pipeline = self.pipeline(PipelineSpec {
            name: "shrink".to_owned(),
            source,
            bindings,
            threads: THREADS,
            groups: boxes.div_ceil(THREADS),
            scalar_count: 2,
            traffic: Traffic::dense(read_bytes),
            arithmetic_work: 0,
        })?;
        let batches = largest_box.div_ceil(CELLS_PER_BATCH);
        Ok(Picture { pipeline, batches, squares_per_submission: 0, output, output_words: boxes })
    }

    fn compile_scene(&mut self, scene: &Scene) -> Result<Picture> {
        let [width, height] = scene.size;
        let mut source = scene_constants(scene, self.grid.shape());
        source.include_layout(&self.grid, self.slabs());
        source.line(shader!("render/sample")).line(shader!("render/trace")).line(shader!("render/pixels"));

        // The storage holds the finished picture, and then the rough one.
        let output = self.plan_storage(Element::Word, 2 * width * height)?;
        let pixels = Binding::new("pixels", output, Access::ReadWrite);
        let bindings = self.picture_bindings(scene.cells, &scene_tables(scene), pixels)?;
        let pipeline = self.pipeline(PipelineSpec {
            name: "render".to_owned(),
            source,
            bindings,
            threads: THREADS,
            groups: width.div_ceil(SQUARE_SIDE) * height.div_ceil(SQUARE_SIDE),
            scalar_count: SCENE_SCALARS,
            ..PipelineSpec::default()
        })?;
        Ok(Picture {
            pipeline,
            batches: 1,
            squares_per_submission: INITIAL_SQUARES,
            output,
            output_words: width * height,
        })
    }
}

/// The spans along x, y and z, as `shaders/render/shrink.wgsl` reads them.
fn downsample_tables(downsample: &Downsample) -> Vec<[f64; 2]> {
    let mut tables = Vec::new();
    for span in downsample.spans.iter().flatten() {
        let [first_weight, inner_weight, last_weight] = span.weights.map(f64::from);
        tables.push([span.first as f64, span.count as f64]);
        tables.push([first_weight, inner_weight]);
        tables.push([last_weight, 0.0]);
    }
    tables
}

/// The camera as `shaders/render/trace.wgsl` reads it, and then the pass.
fn scene_scalars(camera: &Camera, pass: RenderPass) -> Vec<f64> {
    let lens = camera.centre.extend(camera.scale).extend(camera.convergence);
    let vectors = [camera.right.extend(0.0), camera.up.extend(0.0), camera.back.extend(0.0), lens];
    let mut scalars: Vec<f64> = vectors.iter().flat_map(|vector| vector.to_array()).map(f64::from).collect();
    scalars.push(f64::from(pass as u8));
    scalars
}

/// The channels and colours of a scene, as `shaders/render/sample.wgsl` reads them.
fn scene_tables(scene: &Scene) -> Vec<[f64; 2]> {
    let mut terms = Vec::new();
    let mut channels = Vec::new();
    for channel in scene.channels() {
        let first_term = terms.len();
        terms.extend(channel.terms.iter().map(|&(component, weight)| [component as f64, weight]));
        channels.push([first_term as f64, terms.len() as f64]);
        channels.push([channel.offset, 0.0]);
    }
    let mut colours = Vec::new();
    for colour in &scene.colours {
        let [red, green, blue] = colour.map(|byte| f64::from(byte) / 255.0);
        colours.push([red, green]);
        colours.push([blue, 0.0]);
    }
    [terms, channels, colours].concat()
}

/// The constants that the render shaders use, and the function `draw`, which calls the scene's form.
fn scene_constants(scene: &Scene, shape: [usize; 3]) -> Source {
    let mut source = Source::default();
    source.const_u32("WIDTH", scene.size[0]).const_u32("HEIGHT", scene.size[1]);
    source.const_u32("SQUARE_SIDE", SQUARE_SIDE);
    source.const_u32("TERMS", scene.channels().map(|channel| channel.terms.len()).sum());
    source.const_u32("LEVEL_TERMS", scene.level.terms.len());
    source.const_u32("TINTS", scene.tints.len());
    source.const_u32("COLOURS", scene.colours.len());
    source.const_bool("BLEND", scene.is_blend());

    let scene_numbers = [("STRIDE", scene.stride(shape)), ("OPACITY", scene.opacity)];
    for (name, value) in look::NUMBERS.iter().chain(&scene_numbers) {
        source.line(format!("const {name} = {value:e}f;"));
    }
    let vector = |Vec3 { x, y, z }| format!("vec3({x:e}f, {y:e}f, {z:e}f)");
    let scene_vectors = [("EXTENT", scene.extent), ("CROSSING", scene.crossing), ("CORNER", scene.corner)];
    for &(name, value) in look::VECTORS.iter().chain(&scene_vectors) {
        source.line(format!("const {name} = {};", vector(value)));
    }
    source.const_u32("PROBE_COUNT", look::PROBES.len());
    source.line(format!("const PROBES = array({});", look::PROBES.map(vector).join(", ")));

    let form = match scene.form {
        Form::Surface => "surface",
        Form::Volume => "volume",
        Form::Cutaway => "cutaway",
        Form::Slices => "slices",
    };
    source.one_line_function(
        "draw(ray: Ray, inside: Intersection) -> vec4<f32>",
        &format!("{form}(ray, inside)"),
    );
    source
}
