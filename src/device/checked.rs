//! A wrapper that refuses any kernel whose loads and stores would race, and passes all else to its device.
//!
//! `Hardware::open` wraps every device that it opens. So each kernel is checked once, as its author wrote it,
//! whichever device will run it. `kernel::hazards` has the rule, on which the CPU device's unsafe code
//! relies.

use std::ops::Range;

use super::kernel::hazards::{check_kernel, check_sequence};
use super::{
    Array, Camera, Content, Counters, Device, Downsample, DownsampleId, Draw, Kernel, KernelId, Map, MapId,
    PassTime, Pending, Placement, Refined, Scene, SceneId, Shader,
};
use crate::error::Result;
use crate::expr::Slot;
use crate::grid::Grid;

pub struct Checked {
    pub inner: Box<dyn Device>,
    /// The grid that the device was opened for.
    pub grid: Grid,
}

impl Device for Checked {
    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId> {
        check_kernel(kernel, &self.grid)?;
        self.inner.compile(kernel)
    }

    fn compile_sequence(&mut self, stencils: &[Kernel]) -> Result<KernelId> {
        check_sequence(stencils, &self.grid)?;
        self.inner.compile_sequence(stencils)
    }

    fn can_bind(&mut self, kernel: &Kernel) -> Result<bool> {
        self.inner.can_bind(kernel)
    }

    fn declare(&mut self, content: Content, components: usize) -> Result<Array> {
        self.inner.declare(content, components)
    }

    fn declare_shaped(&mut self, shape: [usize; 3], components: usize) -> Result<Array> {
        self.inner.declare_shaped(shape, components)
    }

    fn prepare(&mut self) -> Result<()> {
        self.inner.prepare()
    }

    fn launch(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<()> {
        self.inner.launch(kernel, scalars)
    }

    fn reduce(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        self.inner.reduce(kernel, scalars)
    }

    fn reduce_deferred(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        self.inner.reduce_deferred(kernel, scalars)
    }

    fn write(&mut self, slot: Slot, first: usize, values: &[f64]) -> Result<()> {
        self.inner.write(slot, first, values)
    }

    fn read(&mut self, slot: Slot, cells: Range<usize>) -> Result<Pending<Vec<f64>>> {
        self.inner.read(slot, cells)
    }

    fn write_registers(&mut self, values: &[f64]) -> Result<()> {
        self.inner.write_registers(values)
    }

    fn read_registers(&mut self) -> Result<Pending<Vec<f64>>> {
        self.inner.read_registers()
    }

    fn finish(&mut self) -> Result<()> {
        self.inner.finish()
    }

    fn is_asynchronous(&self) -> bool {
        self.inner.is_asynchronous()
    }

    fn counters(&self) -> Counters {
        self.inner.counters()
    }

    fn memory(&self) -> u64 {
        self.inner.memory()
    }

    fn shaders(&self) -> Vec<Shader> {
        self.inner.shaders()
    }

    fn profile(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Vec<PassTime>> {
        self.inner.profile(kernel, scalars)
    }

    fn copy_bandwidth(&mut self) -> Result<f64> {
        self.inner.copy_bandwidth()
    }

    fn has_short_modes(&self) -> bool {
        self.inner.has_short_modes()
    }

    fn slab_thickness(&self) -> Option<super::SlabThickness> {
        self.inner.slab_thickness()
    }

    fn overlay(&mut self, cells: Array, transit: Array) -> bool {
        self.inner.overlay(cells, transit)
    }

    fn set_placement(&mut self, slot: Slot, placement: Placement) {
        self.inner.set_placement(slot, placement);
    }

    fn refined(&mut self) -> Option<&mut Refined> {
        self.inner.refined()
    }
}

impl Draw for Checked {
    fn compile_downsample(&mut self, downsample: &Downsample) -> Result<DownsampleId> {
        self.inner.compile_downsample(downsample)
    }

    fn downsample(&mut self, downsample: DownsampleId, component: usize) -> Result<Pending<Vec<f32>>> {
        self.inner.downsample(downsample, component)
    }

    fn compile_map(&mut self, map: &Map) -> Result<Option<MapId>> {
        self.inner.compile_map(map)
    }

    fn draw_map(&mut self, map: MapId) -> Result<Pending<Vec<u8>>> {
        self.inner.draw_map(map)
    }

    fn compile_scene(&mut self, scene: &Scene) -> Result<SceneId> {
        self.inner.compile_scene(scene)
    }

    fn render(&mut self, scene: SceneId, camera: &Camera) -> Result<Pending<Vec<u8>>> {
        self.inner.render(scene, camera)
    }
}
