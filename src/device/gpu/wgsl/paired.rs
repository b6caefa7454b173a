//! Writes a phase over pairs that also does the innermost butterflies, with no trip through the tile.
//!
//! An innermost butterfly of radix r holds the frequencies ρ + jQ, where Q = n/r. Their partners n − k
//! all lie in the butterfly of Q − ρ, so a thread that takes both has r whole pairs. The butterflies of
//! 0 and Q/2 are their own partners, and share the *special* item 0.

use super::butterfly::Body;
use super::list;
use crate::device::gpu::pass::Pass;
use crate::device::gpu::phases::Role;
use crate::device::kernel::Lowered;
use crate::device::line::Direction;

/// The names of the elements of two butterflies.
type Butterflies = [Vec<String>; 2];

pub fn paired_body(kernel: &Lowered, pass: &Pass, role: Role, radix: usize) -> Vec<String> {
    let (residues, half, mut body) = (pass.plan.cells / radix, radix / 2, Body::default());
    body.statements.extend([
        format!("let item = frequency_item(number, {}u);", residues / 2),
        "if is_spare(item) { return; }".to_owned(),
        "let special = item.index == 0u;".to_owned(),
        format!(
            "let residues = vec2(item.index, select({residues}u - item.index, {}u, special));",
            residues / 2
        ),
        "let firsts = position_of_frequency(residues);".to_owned(),
    ]);
    let (channels, reads, writes) = match role {
        Role::Receive => (1, false, true),
        Role::Send => (1, true, false),
        Role::Visit => (pass.channels, kernel.receives, kernel.sends > 0),
    };
    let items: Vec<String> =
        (0..channels).map(|c| body.bind(format!("in_channel(item, item.channel + {c}u)"))).collect();
    let read = |item: &String| {
        [0, 1].map(|side| {
            let elements: Vec<String> =
                (0..radix).map(|j| body.bind(format!("held({item}, firsts[{side}] + {j}u)"))).collect();
            body.dft(&elements, Direction::Forward)
        })
    };
    let inputs: Vec<Butterflies> = items.iter().filter(|_| reads).map(read).collect();

    // For each channel and butterfly, the pairs whose lower frequency lies in it.
    let mut joined: Vec<Butterflies> = vec![Default::default(); if writes { channels } else { 0 }];
    for (j, side) in (0..half).flat_map(|j| [(j, 0), (j, 1)]) {
        let pair = body.bind(format!("at_frequency(item, residues[{side}] + {}u)", j * residues));
        let split = |x: &Butterflies| {
            let own = if side == 1 {
                radix - 1 - j
            } else if j == 0 {
                half
            } else {
                radix - j
            };
            let partner = format!("select({}, {}, special)", x[1 - side][radix - 1 - j], x[side][own]);
            body.bind(format!("split({pair}.index, Pair({}, {partner}))", x[side][j]))
        };
        let modes: Vec<String> = inputs.iter().map(split).collect();
        let outgoing = match role {
            Role::Receive => vec![format!("load_pair({pair})")],
            Role::Send => {
                body.statements.push(format!("store_pair({pair}, {});", modes[0]));
                vec![]
            }
            Role::Visit => {
                let [first, second] =
                    ["first", "second"].map(|mode| list(modes.len(), |c| format!("{}.{mode}", modes[c])));
                let sent =
                    body.bind(format!("evaluate_pair({pair}, array(Values({first}), Values({second})))"));
                (0..channels).map(|c| format!("Pair({sent}[0][{c}], {sent}[1][{c}])")).collect()
            }
        };
        for (joined, modes) in joined.iter_mut().zip(outgoing) {
            joined[side].push(body.bind(format!("join({pair}.index, {modes})")));
        }
    }

    for ((item, pairs), side) in items.iter().zip(&joined).flat_map(|channel| [(channel, 0), (channel, 1)]) {
        let element = |position: usize| match radix - 1 - position {
            _ if position < half => format!("{}.first", pairs[side][position]),
            j => format!(
                "select({}.second, {}.second, special)",
                pairs[1 - side][j],
                pairs[side][(j + 1 - side) % half]
            ),
        };
        let elements: Vec<String> = (0..radix).map(|position| body.bind(element(position))).collect();
        for (j, x) in body.dft(&elements, Direction::Inverse).iter().enumerate() {
            body.statements.push(format!("hold({item}, firsts[{side}] + {j}u, {x});"));
        }
    }
    body.statements
}
