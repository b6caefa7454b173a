//! An array of cells that lives in the memory of a transit array. See `Device::overlay`.
//!
//! The cell (x, row) takes the place that the mode x of that row has in the transit array, which is one half
//! of the complex element x/2. `slabs` describes that layout. A workgroup of the
//! pass along x loads whole rows before it evaluates any cell. So that pass can turn the modes into cells in
//! place, and never overwrites what another workgroup has yet to load.
//!
//! Shaders do not know of this. They get the usual accessors of an array of cells, which here convert the
//! index. Those reach the memory as single reals, since two threads may store the two halves of a complex
//! element. WebGPU forbids binding a buffer twice for writing, so a shader that uses both arrays gets the
//! accessors of the transit array through that same binding.

use super::slabs::Slabs;
use super::storage::{Access, Binding, Element, Storage, StorageId};

/// The name of the one binding, which sees the transit array as reals.
const REALS: &str = "shared_reals";

/// Where the cells of an overlaid array lie.
#[derive(Clone, Copy)]
pub struct Overlay {
    /// The transit array, which owns the memory.
    pub owner: StorageId,
    pub components: usize,
    pub slabs: Slabs,
    /// The cells along x.
    pub row_cells: usize,
    /// The cells of the whole grid.
    pub cells: usize,
}

/// Replaces the binding of an overlaid array, and any of its owner, by one binding of the memory itself.
/// Returns the WGSL of the accessors that the replaced bindings would have had.
///
/// `GpuDevice::overlay` has made sure that the device has only one such array, and that 32 bits can count its
/// reals.
pub fn resolve(bindings: &mut Vec<Binding>, storages: &[Storage]) -> String {
    let overlaid = |binding: &Binding| storages[binding.storage].overlay;
    let Some(overlay) = bindings.iter().find_map(overlaid) else { return String::new() };

    let mut reals = Binding { view: Some(Element::Real), ..Binding::new(REALS, overlay.owner, Access::Read) };
    let mut text = String::new();
    let is_replaced = |binding: &mut Binding| binding.storage == overlay.owner || overlaid(binding).is_some();
    for binding in bindings.extract_if(.., is_replaced) {
        if binding.access == Access::ReadWrite {
            reals.access = Access::ReadWrite;
        }
        reals.loads_without_branch |= binding.loads_without_branch;
        let is_owner = binding.storage == overlay.owner;
        text += &if is_owner { transit_accessors(&binding) } else { overlay.cell_accessors(&binding) };
    }
    bindings.push(reals);
    text
}

impl Overlay {
    /// The accessors of the cells. The index of their elements follows `Slabs::transit_index`.
    fn cell_accessors(&self, binding: &Binding) -> String {
        let Self { components, row_cells, cells, .. } = *self;
        let Slabs { columns, interleaved_rows, .. } = self.slabs;
        let elements = self.slabs.elements();
        let name = &binding.name;
        let mut text = format!(
            "fn place_in_{name}(component: u32, index: u32) -> u32 {{
    let cell = index - component * {cells}u;
    let row = cell / {row_cells}u;
    let x = cell % {row_cells}u;
    let slab = x / 2u / {columns}u;
    let column = x / 2u % {columns}u;
    let within_slab = (row / {interleaved_rows}u * {columns}u + column) * {interleaved_rows}u + row % {interleaved_rows}u;
    return 2u * ((slab * {components}u + component) * {elements}u + within_slab) + x % 2u;
}}
fn load_{name}(component: u32, index: u32) -> real {{
    return load_{REALS}(place_in_{name}(component, index));
}}\n"
        );
        if binding.access == Access::ReadWrite {
            text += &format!(
                "fn store_{name}(component: u32, index: u32, element: real) {{
    store_{REALS}(place_in_{name}(component, index), element);
}}\n"
            );
        }
        text
    }
}

/// The accessors of the transit array, which put its elements together from reals. A transit array is always
/// bound for writing.
fn transit_accessors(binding: &Binding) -> String {
    let name = &binding.name;
    let element = binding.view.unwrap_or(Element::Complex);
    let reals = if element == Element::TwoComplex { 4 } else { 2 };
    let element = element.wgsl_type();

    let mut loads = Vec::new();
    let mut stores = String::new();
    for real in 0..reals {
        let place = format!("{reals}u * index + {real}u");
        loads.push(format!("load_{REALS}({place})"));
        stores += &format!("    store_{REALS}({place}, element[{real}]);\n");
    }
    let loads = loads.join(", ");
    format!(
        "fn load_{name}(index: u32) -> {element} {{\n    return {element}({loads});\n}}\n\
         fn store_{name}(index: u32, element: {element}) {{\n{stores}}}\n"
    )
}
