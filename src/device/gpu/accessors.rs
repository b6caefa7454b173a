//! Writes the WGSL through which a shader reaches a storage, whatever chunks the storage is cut into.
//!
//! A shader calls `load_NAME(index)` and `store_NAME(index, element)`. These *accessors* branch to the chunk
//! that holds the element. For a storage of one chunk they are plain accesses.
//!
//! Shaders count in 32 bits, but the fields of a large run together have more than 2³² values. So the
//! accessors of an array of cells or of a pool also take the number of the *part* that holds the element,
//! which is its component or its block:
//!
//! ```text
//! load_NAME(part, index)      index = (part · part length + index within the part) mod 2³²
//! ```
//!
//! The part picks the chunk. A chunk has fewer than 2³² elements, so the index minus the chunk's start, again
//! modulo 2³², is the exact index within the chunk. A stencil names its components by constants, so the
//! shader's compiler drops the branches to all chunks that hold none of a component.

use super::storage::{Access, Binding, Element, Indexing, Storage};
use crate::expr::ShortFloat;

/// Declares a buffer for each of the `chunks`, with the binding numbers from `first_binding` on, and the
/// accessors. A binding that is only read gets no `store_NAME`.
pub fn write_accessors(
    storage: &Storage,
    binding: &Binding,
    chunks: &[usize],
    first_binding: usize,
) -> String {
    let Binding { ref name, access, .. } = *binding;
    let viewed_element = binding.view.unwrap_or(storage.element());
    let chunk_length = storage.chunk_length_as(viewed_element);
    let element = viewed_element.wgsl_type();
    let attribute = if binding.is_coherent { "@coherent " } else { "" };
    let mode = match access {
        Access::Read => "read",
        Access::ReadWrite => "read_write",
    };
    let has_parts = matches!(binding.indexing, Indexing::AllParts | Indexing::Parts(_));

    let mut text = String::new();
    let mut load_body = String::new();
    let mut store_body = String::new();
    for (position, &chunk) in chunks.iter().enumerate() {
        let number = first_binding + position;
        text += &format!(
            "{attribute}@group(0) @binding({number}) var<storage, {mode}> {name}_{chunk}: array<{element}>;\n"
        );

        let start = chunk * chunk_length;
        let end = start + chunk_length;
        let entry = format!("{name}_{chunk}[{}]", index_from(start));
        if position + 1 < chunks.len() {
            let is_in_chunk =
                if has_parts { lies_before(end, storage.part_length()) } else { format!("index < {end}u") };
            load_body += &format!("    if {is_in_chunk} {{ return {entry}; }}\n");
            store_body += &format!("    if {is_in_chunk} {{ {entry} = element; return; }}\n");
        } else {
            load_body += &format!("    return {entry};\n");
            store_body += &format!("    {entry} = element;\n");
        }
    }

    if binding.loads_without_branch && chunks.len() > 1 {
        load_body = branchless_load_body(name, chunks.len(), chunk_length);
    }
    let place = if has_parts { "part: u32, index: u32" } else { "index: u32" };
    let mut name = name.clone();
    if let Element::ShortComplex(format) = viewed_element {
        let words = format!("{name}_word");
        text += &converting_accessors(binding, &words, format);
        name = words;
    }
    text += &format!("fn load_{name}({place}) -> {element} {{\n{load_body}}}\n");
    if access == Access::ReadWrite {
        text += &format!("fn store_{name}({place}, element: {element}) {{\n{store_body}}}\n");
    }
    text
}

/// The accessors of an array of modes in 16 bits. They convert between complex elements and the packed words
/// that `load_WORDS` and `store_WORDS` move, where `words` is that name.
fn converting_accessors(binding: &Binding, words: &str, format: ShortFloat) -> String {
    let name = &binding.name;
    let offset = format.offset();
    let load = format!("return unpack_short(load_{words}(index), {offset}u);");
    let mut text = format!("fn load_{name}(index: u32) -> complex {{\n    {load}\n}}\n");
    if binding.access == Access::ReadWrite {
        let store = format!("store_{words}(index, pack_short(element, {offset}u));");
        text += &format!("fn store_{name}(index: u32, element: complex) {{\n    {store}\n}}\n");
    }
    text
}

/// The index of an element as a shader has it, which is modulo 2³².
pub fn shader_index(element: usize) -> u32 {
    element as u32
}

/// The expression for the distance from the element `start` to the element `index`.
fn index_from(start: usize) -> String {
    if start == 0 { "index".to_owned() } else { format!("index - {}u", shader_index(start)) }
}

/// The condition that the element `(part, index)` comes before the element `end` of the storage.
fn lies_before(end: usize, part_length: usize) -> String {
    let part = end / part_length;
    match end % part_length {
        0 => format!("part < {part}u"),
        rest => format!("(part < {part}u) | ((part == {part}u) & ({} < {rest}u))", index_from(end - rest)),
    }
}

/// The statements of a load from a transit array, whose chunks are all bound and all have the same length.
/// In the other chunks the index is
/// clamped to the last element, so those loads come from the cache.
fn branchless_load_body(name: &str, chunks: usize, chunk_length: usize) -> String {
    let last = chunk_length - 1;
    let mut body = format!("    var element = {name}_0[min(index, {last}u)];\n");
    for chunk in 1..chunks {
        let start = chunk * chunk_length;
        let entry = format!("{name}_{chunk}[min(index - {start}u, {last}u)]");
        body += &format!("    element = select(element, {entry}, index >= {start}u);\n");
    }
    body + "    return element;\n"
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::gpu::storage::Target;
    use crate::device::{GpuProfile, Precision};

    /// The accessors by which a kernel reads one component of an array of 13 on 768³ cells.
    fn accessors_of_component(limits: &str, component: usize) -> String {
        let limits = GpuProfile::named(limits).limits;
        let target =
            Target { limits, precision: Precision::F32, is_software: false, has_coherent_buffers: true };
        let storages = [Storage::plan_cells(768 * 768 * 768, 13, &target).unwrap()];
        let binding = Binding::new("u", 0, Access::Read).indexed_by(Indexing::Parts([component].into()));
        write_accessors(&storages[0], &binding, &binding.bound_chunks(&storages, 0), 1)
    }

    /// Component 10 starts at 10·768³ = 2³² + 234 881 024.
    #[test]
    fn a_component_past_32_bits_has_a_buffer_of_its_own() {
        let text = accessors_of_component("nvidia", 10);
        assert!(text.contains("{\n    return u_10[index - 234881024u];\n}"), "{text}");
        assert_eq!(text.matches("@binding").count(), 1);
    }

    /// With few bindings the array has 11 chunks of 535 345 711 values. Chunk 8 starts at 4 282 765 688.
    /// Chunk 9 starts at 2³² + 523 144 103, which is 288 263 079 values into component 10.
    #[test]
    fn a_component_past_32_bits_may_straddle_two_buffers() {
        let text = accessors_of_component("apple", 10);
        let in_first =
            "((part == 10u) & (index - 234881024u < 288263079u)) { return u_8[index - 4282765688u]; }";
        assert!(text.contains(in_first) && text.contains("return u_9[index - 523144103u];"), "{text}");
        assert_eq!(text.matches("@binding").count(), 2);
    }
}
