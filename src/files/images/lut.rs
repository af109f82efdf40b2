//! A `.cube` colour table: lines of keywords, then a row of three decimals for each entry, with red
//! changing fastest. That is the order of a 3D texture's texels. The table is held in memory.

use crate::files::cube_text::{decode, lines};
use crate::files::decimal;
use crate::files::input::InputFile;
use crate::files::memory::Budget;
use crate::spec::{Error, Format, Options, Result};
use crate::texture::{Extent, Fact, Image, Interleaved, RGBA, RowSource};

/// The most entries along an axis, as Adobe's specification has them.
const MAX_1D: u64 = 65536;
const MAX_3D: u64 = 256;

const ROW_BYTES: usize = 3 * size_of::<f64>();

/// The most characters of a line that an error quotes.
const QUOTED: usize = 40;

pub(super) fn open(
    source: &InputFile,
    (to, options): (Format, Options),
    budget: &mut Budget,
) -> Result<RowSource<'static>> {
    budget.allows(source.length.saturating_mul(3))?;
    let bytes = source.read(0, source.length, "the table")?;
    let text = decode(&bytes);
    let mut table = Table { size: None, domain: None, rows: Vec::new() };
    let mut last_line = 1;
    for (number, line) in lines(&text) {
        last_line = number;
        let read =
            match line.starts_with(|letter: char| letter.is_ascii_alphabetic()) && !is_row(line) {
                true => table.read_keyword(line, budget),
                false => table.read_row(line, to, options),
            };
        read.map_err(|error| error.within(&format!("line {number}")))?;
    }
    let Some(size) = table.size else {
        return Err(Error::damaged(
            "has neither LUT_3D_SIZE nor LUT_1D_SIZE, so it is no colour table",
        ));
    };
    let (count, wanted) = (table.rows.len() / ROW_BYTES, size.rows());
    if count < wanted {
        return Err(Error::damaged(format!(
            "line {last_line}: the table ends after {count} rows, and its size needs {wanted}"
        )));
    }
    let TableSize { side, dimensions } = size;
    let others = if dimensions == 3 { side } else { 1 };
    let mut image = Image::new(&RGBA[..3], Format::F64, Extent::new(side, others, others)?);
    (image.dimensions, image.meaning.is_colour_table) = (dimensions, true);
    image.meaning.others.extend(table.domain.take().map(Fact::Domain));
    image.channels.iter_mut().for_each(|channel| channel.dtype = "decimal");
    Ok(RowSource::single(image, Interleaved(table.rows)))
}

/// Whether a line starts with a word that Rust would take for a number, such as `nan`.
fn is_row(line: &str) -> bool {
    line.split_whitespace().next().is_some_and(|word| word.parse::<f64>().is_ok())
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct TableSize {
    side: u64,
    dimensions: u32,
}

impl TableSize {
    fn rows(self) -> usize {
        self.side.pow(self.dimensions) as usize
    }
}

struct Table {
    size: Option<TableSize>,
    /// The first line that gives a domain or a range other than 0 to 1.
    domain: Option<String>,
    /// Red, green and blue of each row, as f64.
    rows: Vec<u8>,
}

impl Table {
    fn read_keyword(&mut self, line: &str, budget: &mut Budget) -> Result<()> {
        let (keyword, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let keyword = keyword.to_uppercase();
        let is_default = match &keyword[..] {
            "LUT_1D_SIZE" => return self.read_size(rest.trim(), 1, MAX_1D, budget),
            "LUT_3D_SIZE" => return self.read_size(rest.trim(), 3, MAX_3D, budget),
            "DOMAIN_MIN" => decimals(rest)?.map(|(_, value)| value) == [0.0; 3],
            "DOMAIN_MAX" => decimals(rest)?.map(|(_, value)| value) == [1.0; 3],
            // These five are DaVinci Resolve's.
            "LUT_1D_INPUT_RANGE" | "LUT_3D_INPUT_RANGE" => {
                decimals(rest)?.map(|(_, value)| value) == [0.0, 1.0]
            }
            "LUT_IN_VIDEO_RANGE" | "LUT_OUT_VIDEO_RANGE" => false,
            _ if keyword.starts_with("BMD_TITLE") => true,
            _ if keyword.starts_with("TITLE") => true,
            _ => {
                let keyword = quoted(&keyword);
                return Err(Error::damaged(format!(
                    "`{keyword}` is no keyword of a .cube colour table"
                )));
            }
        };
        if !is_default {
            let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
            self.domain.get_or_insert(line);
        }
        Ok(())
    }

    fn read_size(
        &mut self,
        text: &str,
        dimensions: u32,
        most: u64,
        budget: &mut Budget,
    ) -> Result<()> {
        let Some(side) = text.parse().ok().filter(|side| (2..=most).contains(side)) else {
            let text = quoted(text);
            return Err(Error::damaged(format!("the size is `{text}`, and must be 2 to {most}")));
        };
        let size = TableSize { side, dimensions };
        match self.size.replace(size) {
            None => {
                let bytes = (size.rows() * ROW_BYTES) as u64;
                self.rows = budget.buffer(bytes)?;
                budget.spend(bytes);
                Ok(())
            }
            Some(earlier) if earlier == size => Ok(()),
            Some(earlier) if earlier.dimensions == dimensions => {
                Err(Error::damaged("it gives a second, different size"))
            }
            Some(_) => Err(Error::unsupported(
                "it has a 1D shaper before its 3D table, and one texture cannot hold both: \
                 bake them into one table, as ociobakelut does",
            )),
        }
    }

    fn read_row(&mut self, line: &str, to: Format, options: Options) -> Result<()> {
        let Some(wanted) = self.size.map(TableSize::rows) else {
            let line = quoted(line);
            return Err(Error::damaged(format!(
                "`{line}` is no keyword, and rows must come after LUT_3D_SIZE or LUT_1D_SIZE"
            )));
        };
        let row = decimals::<3>(line)?;
        if self.rows.len() == wanted * ROW_BYTES {
            return Err(Error::damaged(format!(
                "the table has more than the {wanted} rows that its size needs"
            )));
        }
        for (text, nearest) in row {
            let value = decimal::to_be_rounded(text, nearest, to, options);
            self.rows.extend(value.to_le_bytes());
        }
        Ok(())
    }
}

/// The `N` numbers of a line, each as its text and as the nearest f64.
fn decimals<const N: usize>(line: &str) -> Result<[(&str, f64); N]> {
    let decimal = |word| {
        let is_decimal = |word: &str| word.contains(|letter: char| letter.is_ascii_digit());
        let value = str::parse(word).ok().filter(|_| is_decimal(word));
        value.map(|value| (word, value)).ok_or_else(|| {
            let advice = if word.contains([',', ';']) {
                ": write a decimal point and no comma, with spaces between the numbers"
            } else if word.contains("1.#") {
                ": the program that wrote it computed an infinity or a NaN"
            } else {
                ""
            };
            Error::damaged(format!("`{}` is not a number{advice}", quoted(word)))
        })
    };
    let numbers = line.split_whitespace().take(N + 1).map(decimal).collect::<Result<Vec<_>>>()?;
    numbers.try_into().map_err(|_| {
        Error::damaged(format!("it has {} numbers, and needs {N}", line.split_whitespace().count()))
    })
}

fn quoted(text: &str) -> String {
    text.chars().take(QUOTED).collect()
}
