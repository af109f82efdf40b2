//! Works out, from the shapes of a weight and of its scales, which values share a scale.

/// The block that is assumed where no config declares one.
const USUAL_BLOCK: [u64; 2] = [128, 128];

/// The shapes that a layout's scales can have.
#[derive(Clone, Copy)]
pub enum ScaleShape {
    /// One scale for each declared block, or else for each usual block or each matrix.
    Blocks,
    /// One scale for the tensor, or for each row, each declared block, or each even share.
    Any,
    /// One scale for each group of this many values in a row.
    Groups(u64),
}

/// A weight seen as one or more matrices, each cut into blocks that have a scale. The blocks at the
/// lower and right edges can be partial.
#[derive(Clone, Copy)]
pub struct ScaleGrid {
    /// The rows and columns of one matrix. Neither is zero.
    pub matrix: [u64; 2],
    /// The rows and columns of a whole block.
    pub block: [u64; 2],
}

impl ScaleGrid {
    /// Finds the grid for a weight and its scales. `declared` are the blocks that configs name. The
    /// error says why the shapes do not fit.
    pub fn fit(
        rule: ScaleShape,
        weight: &[u64],
        scales: &[u64],
        declared: &[[u64; 2]],
    ) -> Result<Self, String> {
        let count = |shape: &[u64]| shape.iter().fold(1u64, |n, &length| n.saturating_mul(length));
        let misfit = || format!("its shape {scales:?} does not fit a weight of {weight:?}");
        let one_for = |values: u64| Ok(Self { matrix: [1, values], block: [1, values] });
        if count(weight) == 0 {
            return one_for(1);
        }
        let is_single = count(scales) == 1;
        let is_one_a_row =
            !weight.is_empty() && scales.first() == weight.first() && count(scales) == weight[0];
        match rule {
            ScaleShape::Groups(size) => match (weight, scales.split_last()) {
                ([outer @ .., rows, columns], Some((across, down)))
                    if down.split_last() == Some((rows, outer))
                        && across.checked_mul(size) == Some(*columns) =>
                {
                    Ok(Self { matrix: [*rows, *columns], block: [1, size] })
                }
                _ => Err(format!("{} in groups of {size}", misfit())),
            },
            ScaleShape::Any if is_single => one_for(count(weight)),
            ScaleShape::Any if is_one_a_row => {
                let columns = count(&weight[1..]);
                Ok(Self { matrix: [weight[0], columns], block: [1, columns] })
            }
            ScaleShape::Any => match (weight, scales) {
                (
                    &[rows, columns],
                    &[down, across] | &[down, across, 1] | &[down, 1, across, 1],
                ) => match declared {
                    [] => Self::evenly([rows, columns], [down, across]),
                    _ => Self::among(declared, [rows, columns], [down, across]),
                }
                .map_err(|why| why.unwrap_or_else(misfit)),
                _ => Err(misfit()),
            },
            ScaleShape::Blocks if is_single && declared.is_empty() => one_for(count(weight)),
            ScaleShape::Blocks => {
                let (matrix, grid) = match (weight, scales) {
                    (&[experts, rows, columns], _) if is_one_a_row && declared.is_empty() => {
                        return Ok(Self {
                            matrix: [experts, rows * columns],
                            block: [1, rows * columns],
                        });
                    }
                    (&[rows, columns], _) if is_single => ([rows, columns], [1, 1]),
                    (&[_, rows, columns], _) if is_one_a_row => ([rows, columns], [1, 1]),
                    (&[rows, columns], &[down, across]) => ([rows, columns], [down, across]),
                    (&[experts, rows, columns], &[first, down, across]) if first == experts => {
                        ([rows, columns], [down, across])
                    }
                    _ => return Err(misfit()),
                };
                let blocks = if declared.is_empty() { &[USUAL_BLOCK] } else { declared };
                let misfit = || format!("{} in blocks of {}", misfit(), spelled(blocks));
                Self::among(blocks, matrix, grid).map_err(|why| why.unwrap_or_else(misfit))
            }
        }
    }

    /// How many blocks lie down and across one matrix.
    fn grid(self) -> [u64; 2] {
        [0, 1].map(|axis| self.matrix[axis].div_ceil(self.block[axis]))
    }

    /// The one way in which any of `blocks` cuts `matrix` into `grid`. If there are several ways,
    /// the error says so.
    fn among(
        blocks: &[[u64; 2]],
        matrix: [u64; 2],
        grid: [u64; 2],
    ) -> Result<Self, Option<String>> {
        let clipped = blocks.iter().map(|block| [0, 1].map(|axis| block[axis].min(matrix[axis])));
        let mut fitting = clipped.filter(|&block| Self { matrix, block }.grid() == grid);
        let block = fitting.next().ok_or(None)?;
        match fitting.find(|&other| other != block) {
            Some(other) => Err(Some(format!(
                "blocks of {} both fit a weight of {matrix:?}, and no config says which it has",
                spelled(&[block, other])
            ))),
            None => Ok(Self { matrix, block }),
        }
    }

    /// Blocks that divide `matrix` evenly. Partial blocks of the usual size can give the same grid:
    /// 192 rows are 96 and 96, or 128 and 64.
    fn evenly(matrix: [u64; 2], grid: [u64; 2]) -> Result<Self, Option<String>> {
        if !(0..2).all(|axis| matrix[axis].is_multiple_of(grid[axis])) {
            return Err(None);
        }
        Self::among(&[[0, 1].map(|axis| matrix[axis] / grid[axis]), USUAL_BLOCK], matrix, grid)
    }
}

fn spelled(blocks: &[[u64; 2]]) -> String {
    let each: Vec<_> = blocks.iter().map(|[rows, columns]| format!("{rows} × {columns}")).collect();
    each.join(" and ")
}
