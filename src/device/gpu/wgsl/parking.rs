//! Writes the code that keeps lines in registers, and passes them through the tile a piece at a time.
//!
//! Each element has a variable of its own, since an array that is indexed at run time may end up in slow memory.
//! The pieces queue up: the first goes to the tile, the others move up, and it comes back as the last. So one
//! loop serves all pieces, and the one in the tile takes no registers.

use super::Source;
use crate::device::gpu::residence::Pieces;

#[derive(Clone, Copy)]
pub struct Parking {
    pub pieces: Pieces,
    pub channels: usize,
    /// The outermost butterflies of a batch, which the threads take in turns.
    pub butterflies: usize,
    pub threads: usize,
}

impl Parking {
    pub fn turns(&self) -> usize {
        self.butterflies.div_ceil(self.threads)
    }

    fn of_rank(&self, turn: usize, channel: usize, rank: usize) -> String {
        format!("parked_{}", (turn * self.channels + channel) * self.pieces.blocks + rank)
    }

    /// The variable with the thread's element of a block.
    pub fn variable(&self, turn: usize, channel: usize, block: usize) -> String {
        self.of_rank(turn, channel, self.pieces.rank(block))
    }

    /// Runs a statement with `number` set to the thread's butterfly of a turn, if it has one.
    pub fn in_turn(&self, turn: usize, statement: &str) -> String {
        let block = format!("{{ let number = thread + {}u; {statement} }}", turn * self.threads);
        match self.butterflies - turn * self.threads {
            left if left < self.threads => format!("if thread < {left}u {block}"),
            _ => block,
        }
    }

    /// The variables, and the functions `piece_to_tile`, `move_up` and `piece_from_tile`.
    pub fn declare(&self, source: &mut Source) {
        let (blocks, each) = (self.pieces.blocks, self.pieces.blocks_in_each());
        let [mut to_tile, mut move_up, mut from_tile] = [const { Vec::new() }; 3];
        for (turn, channel) in (0..self.turns()).flat_map(|turn| (0..self.channels).map(move |c| (turn, c))) {
            let variable = |rank| self.of_rank(turn, channel, rank);
            (0..blocks)
                .for_each(|rank| _ = source.line(format!("var<private> {}: complex;", variable(rank))));
            let place = |slot| format!("tile[exchange_address(number, {channel}u, {slot}u)]");
            let stores: String =
                (0..each).map(|slot| format!("{} = {}; ", place(slot), variable(slot))).collect();
            to_tile.push(self.in_turn(turn, &stores));
            move_up.extend(
                (each..blocks).map(|rank| format!("{} = {};", variable(rank - each), variable(rank))),
            );
            let loads =
                (0..each).map(|slot| format!("{} = {}; ", variable(blocks - each + slot), place(slot)));
            from_tile.push(self.in_turn(turn, &loads.collect::<String>()));
        }
        source.function("piece_to_tile()", &to_tile).function("move_up()", &move_up);
        source.function("piece_from_tile()", &from_tile);
    }
}

/// A loop that runs `work` on each piece. The flags say whether it comes from registers, and goes to them.
pub fn for_each_piece(work: Vec<String>, [is_parked, is_parked_again]: [bool; 2]) -> Vec<String> {
    let mut body = Vec::from_iter(is_parked.then(|| "workgroupBarrier(); piece_to_tile();".to_owned()));
    body.push("move_up();".to_owned());
    body.extend(work);
    body.extend(
        is_parked_again.then(|| "workgroupBarrier(); forget_addresses(); piece_from_tile();".to_owned()),
    );
    let head = "for (var turn = launch.counts.w; turn < PIECES; turn++) { piece = turn; forget_addresses();"
        .to_owned();
    [head].into_iter().chain(body.iter().map(|line| format!("    {line}"))).chain(["}".to_owned()]).collect()
}
