//! The choices that a conversion leaves open.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::named_enum;

named_enum! {
    /// Which neighbour a value takes when the target cannot hold it.
    #[derive(Default)]
    pub enum Rounding ("rounding") {
        /// The nearer neighbour; on a tie, the one whose last bit is zero.
        #[default]
        NearestEven = "nearest-even",
        /// The nearer neighbour; on a tie, the one further from zero.
        NearestAway = "nearest-away",
        /// The neighbour nearer to zero. Overflow gives the largest finite value.
        TowardZero = "toward-zero",
        /// The neighbour nearer to +∞.
        Up = "up",
        /// The neighbour nearer to −∞.
        Down = "down",
        /// As the classic converters do: toward zero, but overflow gives infinity.
        Truncate = "truncate",
    }
}

named_enum! {
    /// What becomes of a value that is too large for the target.
    #[derive(Default)]
    pub enum Overflow ("overflow policy") {
        /// As the [`Rounding`] says.
        #[default]
        Ieee = "ieee",
        /// A finite input gives at most the largest finite value.
        Saturate = "saturate",
        /// As `Saturate`, and an infinite input gives the largest finite value too.
        Clamp = "clamp",
    }
}

named_enum! {
    /// What becomes of a NaN.
    #[derive(Default)]
    pub enum Nan ("NaN policy") {
        /// Keeps the sign and the leading payload bits, signalling or not. If those are all zero,
        /// sets the lowest, so that the result is still a NaN.
        #[default]
        Preserve = "preserve",
        /// Keeps the sign and the leading payload bits, and sets the quiet bit.
        Quiet = "quiet",
        /// The positive NaN that has the quiet bit alone.
        Canonical = "canonical",
        /// Positive zero.
        Zero = "zero",
    }
}

named_enum! {
    /// What becomes of a result that is subnormal after rounding.
    #[derive(Default)]
    pub enum Subnormals ("subnormal policy") {
        /// It stays.
        #[default]
        Keep = "keep",
        /// It becomes a zero of the same sign.
        Flush = "flush",
    }
}

named_enum! {
    /// The algorithm for f16 ↔ f32. It changes the speed, never the bits or the report.
    #[derive(Default)]
    pub enum Method ("method") {
        /// Selects instead of branches: the tuned path, and that of every other pair of formats.
        #[default]
        Branchless = "branchless",
        /// Van der Zijp's look-up tables.
        Table = "table",
        /// The OGRE-style routine, with a branch for each class of value.
        Branching = "branching",
    }
}

/// How to convert. The default is IEEE 754's, and gives the bits that NumPy gives.
///
/// ```
/// use halfpipe::{Options, Overflow, Rounding};
///
/// let options = Options::default().rounding(Rounding::TowardZero).overflow(Overflow::Clamp);
/// assert_eq!(options.rounding, Rounding::TowardZero);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[must_use]
pub struct Options {
    /// Which neighbour an inexact value takes.
    pub rounding: Rounding,
    /// What becomes of a value that is too large.
    pub overflow: Overflow,
    /// What becomes of a NaN.
    pub nan: Nan,
    /// What becomes of a subnormal result.
    pub subnormals: Subnormals,
    /// The algorithm for f16 ↔ f32.
    pub method: Method,
    chosen: Chosen,
}

/// Which policies the caller has set, even if to their defaults. Files and textures protect their
/// values unless a policy was set. No conversion depends on this, so it makes no options unequal.
#[derive(Clone, Copy, Debug, Default, Eq)]
struct Chosen {
    overflow: bool,
    nan: bool,
}

impl PartialEq for Chosen {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Hash for Chosen {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl Options {
    /// Sets the rounding.
    pub const fn rounding(self, rounding: Rounding) -> Self {
        Self { rounding, ..self }
    }

    /// Sets the overflow policy. Until it is set, the colour in a file or a texture saturates, and
    /// data that would overflow there stays wide or is refused.
    pub const fn overflow(self, overflow: Overflow) -> Self {
        Self { overflow, chosen: Chosen { overflow: true, ..self.chosen }, ..self }
    }

    /// Sets the NaN policy. Until it is set, a NaN that a mean would spread is refused.
    pub const fn nan(self, nan: Nan) -> Self {
        Self { nan, chosen: Chosen { nan: true, ..self.chosen }, ..self }
    }

    /// Sets the subnormal policy.
    pub const fn subnormals(self, subnormals: Subnormals) -> Self {
        Self { subnormals, ..self }
    }

    /// Sets the method.
    pub const fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// The overflow policy, if the caller has set one.
    pub(crate) fn chosen_overflow(&self) -> Option<Overflow> {
        (self.chosen.overflow || self.overflow != Overflow::Ieee).then_some(self.overflow)
    }

    /// These options for colour, which saturates unless the caller has set a policy.
    pub(crate) fn for_colour(self) -> Self {
        Self { overflow: self.chosen_overflow().unwrap_or(Overflow::Saturate), ..self }
    }

    /// The NaN policy, if the caller has set one.
    pub(crate) fn chosen_nan(&self) -> Option<Nan> {
        (self.chosen.nan || self.nan != Nan::Preserve).then_some(self.nan)
    }

    /// Whether a finite value of this sign that overflows becomes infinite, and not the largest
    /// finite value.
    #[inline]
    pub(crate) fn overflows_to_infinity(&self, negative: bool) -> bool {
        let by_rounding = match self.rounding {
            Rounding::NearestEven | Rounding::NearestAway | Rounding::Truncate => true,
            Rounding::TowardZero => false,
            Rounding::Up => !negative,
            Rounding::Down => negative,
        };
        by_rounding && self.overflow == Overflow::Ieee
    }
}

/// Prints the flags that give these options on the command line.
impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rounding, overflow, nan, subnormals, method, .. } = self;
        write!(
            f,
            "--round {rounding} --overflow {overflow} --nan {nan} --subnormals {subnormals} \
             --method {method}"
        )
    }
}
