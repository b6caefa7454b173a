//! Which blocks of an adaptive grid are split into finer ones: a quadtree in 2D, and an octree in 3D.

use std::ops::Range;

use super::blocks::{cells_in, cells_of};
use super::{Blocks, Boundary, Grid};

/// A block, by its place among those of its level.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block {
    pub level: usize,
    pub index: [usize; 3],
}

impl Block {
    pub fn parent(self) -> Self {
        Self { level: self.level + 1, index: self.index.map(|index| index / 2) }
    }
}

/// Once it is `balanced`, blocks that touch differ by at most one level, even at a corner.
#[derive(Debug, Clone, PartialEq)]
pub struct Tree {
    pub grid: Grid,
    pub blocks: Blocks,
    /// For each level, whether each of its blocks is split. None of level 0 is, so that has no entries.
    splits: Vec<Vec<bool>>,
}

impl Tree {
    /// With only the coarsest level.
    pub fn coarsest(grid: &Grid) -> Self {
        let blocks = grid.blocks.expect("only an adaptive grid has a tree");
        let mut tree = Self { grid: grid.clone(), blocks, splits: vec![Vec::new()] };
        for level in 1..=blocks.levels {
            tree.splits.push(vec![false; tree.counts(level).iter().product()]);
        }
        tree
    }

    /// The cells of a whole level.
    pub fn cells(&self, level: usize) -> [usize; 3] {
        self.grid.shape().map(|cells| (cells >> level).max(1))
    }

    /// The blocks of a whole level.
    pub fn counts(&self, level: usize) -> [usize; 3] {
        let cells = self.cells(level);
        std::array::from_fn(|axis| cells[axis].div_ceil(self.blocks.shape[axis]))
    }

    /// Of a block within its level, with x fastest.
    pub fn rank(&self, Block { level, index: [x, y, z] }: Block) -> usize {
        let [nx, ny, _] = self.counts(level);
        (z * ny + y) * nx + x
    }

    fn ranked(&self, level: usize, rank: usize) -> Block {
        let [nx, ny, _] = self.counts(level);
        Block { level, index: [rank % nx, rank / nx % ny, rank / (nx * ny)] }
    }

    /// A block's first cell, in cells of its level.
    pub fn origin(&self, block: Block) -> [usize; 3] {
        std::array::from_fn(|axis| block.index[axis] * self.blocks.shape[axis])
    }

    /// The cells of a block that are in the box.
    pub fn extent(&self, block: Block) -> [usize; 3] {
        let (cells, origin) = (self.cells(block.level), self.origin(block));
        std::array::from_fn(|axis| self.blocks.shape[axis].min(cells[axis] - origin[axis]))
    }

    pub fn is_split(&self, block: Block) -> bool {
        block.level > 0 && self.splits[block.level][self.rank(block)]
    }

    fn has(&self, block: Block) -> bool {
        block.level == self.blocks.levels || self.is_split(block.parent())
    }

    fn split(&mut self, block: Block) {
        let rank = self.rank(block);
        self.splits[block.level][rank] = true;
    }

    pub fn split_blocks(&self, level: usize) -> impl Iterator<Item = Block> {
        let ranks = self.splits[level].iter().enumerate().filter(|(_, is_split)| **is_split);
        ranks.map(move |(rank, _)| self.ranked(level, rank))
    }

    pub fn roots(&self) -> impl Iterator<Item = Block> + use<> {
        let level = self.blocks.levels;
        cells_of(self.counts(level)).map(move |index| Block { level, index: index.map(|i| i as usize) })
    }

    /// Those that lie in the box.
    pub fn children(&self, Block { level, index }: Block) -> impl Iterator<Item = Block> + use<> {
        let counts = self.counts(level - 1);
        let along = |axis: usize| 2 * index[axis] as isize..counts[axis].min(2 * index[axis] + 2) as isize;
        cells_in([0, 1, 2].map(along))
            .map(move |index| Block { level: level - 1, index: index.map(|i| i as usize) })
    }

    /// The blocks that hold the cells, from the finest level on. Their order depends on the tree alone.
    pub fn leaves(&self) -> Vec<Block> {
        let parents = (1..=self.blocks.levels).flat_map(|level| self.split_blocks(level));
        let all = parents.flat_map(|parent| self.children(parent)).chain(self.roots());
        all.filter(|&block| !self.is_split(block)).collect()
    }

    /// The index of the next block along an axis. Nothing, past a wall.
    pub fn beside(&self, block: Block, axis: usize, step: isize) -> Option<usize> {
        let (count, next) = (self.counts(block.level)[axis] as isize, block.index[axis] as isize + step);
        let wraps = self.grid.axes[axis].boundary == Boundary::Periodic;
        (wraps || (0..count).contains(&next)).then(|| next.rem_euclid(count) as usize)
    }

    /// Asks for cells of a level in a box of them, which may reach past the grid's. It needs `balanced` afterwards.
    pub fn require(&mut self, level: usize, cells: [Range<isize>; 3]) {
        if level >= self.blocks.levels {
            return;
        }
        let along = |axis: usize| {
            let (count, side) = (self.cells(level)[axis] as isize, 2 * self.blocks.shape[axis] as isize);
            let periods = if self.grid.axes[axis].boundary == Boundary::Periodic { -1..=1 } else { 0..=0 };
            let Range { start, end } = cells[axis];
            let images = periods.map(move |n| (start + n * count).max(0)..(end + n * count).min(count));
            let parents = images.filter(|image| !image.is_empty());
            parents
                .flat_map(move |image| image.start / side..=(image.end - 1) / side)
                .map(|index| index as usize)
        };
        let [xs, ys, zs] = [0, 1, 2].map(along);
        for z in zs {
            for y in ys.clone() {
                xs.clone().for_each(|x| self.split(Block { level: level + 1, index: [x, y, z] }));
            }
        }
    }

    /// With the fewest further splits that give every split block all of its neighbours.
    pub fn balanced(mut self) -> Self {
        for level in 1..self.blocks.levels {
            for block in Vec::from_iter(self.split_blocks(level)) {
                let (origin, extent) = (self.origin(block), self.extent(block));
                self.require(
                    level,
                    [0, 1, 2]
                        .map(|axis| origin[axis] as isize - 1..(origin[axis] + extent[axis]) as isize + 1),
                );
            }
        }
        self
    }

    /// Whether it is at least as fine as another, everywhere.
    pub fn covers(&self, other: &Self) -> bool {
        self.splits.iter().flatten().zip(other.splits.iter().flatten()).all(|(own, other)| own >= other)
    }

    /// The coarsest tree that covers both. It is balanced if they are.
    pub fn joined(mut self, other: &Self) -> Self {
        self.splits
            .iter_mut()
            .flatten()
            .zip(other.splits.iter().flatten())
            .for_each(|(own, other)| *own |= other);
        self
    }

    pub fn split_count(&self) -> usize {
        self.splits.iter().flatten().filter(|is_split| **is_split).count()
    }

    /// The nearest tree to `target` in which no cell has changed by more than one level.
    pub fn towards(&self, target: &Self) -> Self {
        let mut next = Self::coarsest(&self.grid);
        for level in 1..=self.blocks.levels {
            target.split_blocks(level).filter(|&block| self.has(block)).for_each(|block| next.split(block));
            self.split_blocks(level - 1).for_each(|block| next.split(block.parent()));
        }
        next.balanced()
    }

    /// The tree of `Grid::coarsened`, in which the finest blocks are merged.
    pub fn coarsened(&self, grid: &Grid) -> Self {
        let mut tree = Self::coarsest(grid);
        tree.splits.splice(1.., self.splits.iter().skip(2).cloned());
        tree
    }

    /// For each level from 1 on, the `rank`s of its split blocks.
    pub fn listed(&self) -> Vec<Vec<usize>> {
        let of_level = |level| self.split_blocks(level).map(|block| self.rank(block)).collect();
        (1..=self.blocks.levels).map(of_level).collect()
    }

    /// Nothing, unless the list is that of a balanced tree on this grid.
    pub fn from_list(grid: &Grid, list: &[Vec<usize>]) -> Option<Self> {
        let mut tree = Self::coarsest(grid);
        for (level, ranks) in (1..).zip(list) {
            for &rank in ranks {
                *tree.splits.get_mut(level)?.get_mut(rank)? = true;
            }
        }
        Some(tree.clone().balanced()).filter(|balanced| *balanced == tree)
    }
}

/// A tree with its leaves numbered.
#[derive(Debug)]
pub struct Forest {
    pub tree: Tree,
    pub leaves: Vec<Block>,
    /// For each level and rank, one more than the number of its leaf, or else zero.
    numbers: Vec<Vec<u32>>,
}

impl From<Tree> for Forest {
    fn from(tree: Tree) -> Self {
        let (leaves, levels) = (tree.leaves(), 0..=tree.blocks.levels);
        let mut numbers: Vec<_> = levels.map(|level| vec![0; tree.counts(level).iter().product()]).collect();
        (1..).zip(&leaves).for_each(|(number, &leaf)| numbers[leaf.level][tree.rank(leaf)] = number);
        Self { tree, leaves, numbers }
    }
}

impl Forest {
    /// Nothing, unless the block is a leaf.
    pub fn number(&self, block: Block) -> Option<usize> {
        (self.numbers[block.level][self.tree.rank(block)] as usize).checked_sub(1)
    }

    pub fn active_cells(&self) -> usize {
        self.leaves.iter().map(|&leaf| self.tree.extent(leaf).iter().product::<usize>()).sum()
    }

    /// The values of a field in a checkpoint. A block that is cut short counts in full.
    pub fn stored_cells(&self) -> usize {
        self.leaves.len() * self.tree.blocks.cell_count()
    }

    /// The number of the leaf that holds a cell of the finest level.
    pub fn holding(&self, cell: [usize; 3]) -> usize {
        let index = std::array::from_fn(|axis| cell[axis] / self.tree.blocks.shape[axis]);
        let mut ancestors =
            std::iter::successors(Some(Block { level: 0, index }), |block| Some(block.parent()));
        ancestors.find_map(|block| self.number(block)).expect("the leaves cover the box")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{grid_of, random_tree};

    proptest! {
        #![proptest_config(crate::testing::seeded(24))]

        #[test]
        fn leaves_cover_the_box_and_their_levels_change_gently(
            cells in prop::collection::vec(3..40usize, 2), walls in 0..4usize, seed in 0..1000u64,
        ) {
            let mut grid = grid_of(&[8 * cells[0], 8 * cells[1]], walls);
            grid.blocks = Blocks::fitting(&grid, 3, false);
            let [old, target] = [seed, seed + 1].map(|seed| random_tree(&grid, seed));
            let [old, next] = [old.clone(), old.towards(&target)].map(Forest::from);
            prop_assert_eq!(Tree::from_list(&grid, &next.tree.listed()), Some(next.tree.clone()));
            let area = |&leaf: &Block| next.tree.extent(leaf).iter().product::<usize>() << (2 * leaf.level);
            prop_assert_eq!(next.leaves.iter().map(area).sum::<usize>(), grid.cell_count());
            let level = |forest: &Forest, x, y| forest.leaves[forest.holding([x, y, 0])].level;
            for [x, y, _] in cells_of(grid.shape()).map(|cell| cell.map(|i| i as usize)) {
                let around = [-1, 1].map(|dx| level(&next, grid.axes[0].neighbour(x, dx), grid.axes[1].neighbour(y, 1)));
                let own = level(&next, x, y);
                prop_assert!(around.into_iter().chain([level(&old, x, y)]).all(|other| other.abs_diff(own) <= 1));
            }
        }
    }
}
