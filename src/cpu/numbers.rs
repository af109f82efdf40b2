//! WGSL's `i32` and `vec3<i32>`, with one job in each lane. A `bool` is an `Int` of -1 or 0.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Shl, Shr, Sub};

pub(super) use crate::cpu::simd::SimdI32;

#[derive(Clone, Copy)]
pub(super) struct Int<S>(pub S);

#[derive(Clone, Copy)]
pub(super) struct Rgb<S> {
    pub r: Int<S>,
    pub g: Int<S>,
    pub b: Int<S>,
}

#[inline(always)]
pub(super) fn int<S: SimdI32>(value: i32) -> Int<S> {
    Int(S::splat(value))
}

#[inline(always)]
pub(super) fn rgb<S: SimdI32>([r, g, b]: [i32; 3]) -> Rgb<S> {
    Rgb { r: int(r), g: int(g), b: int(b) }
}

impl<S: SimdI32> From<i32> for Int<S> {
    #[inline(always)]
    fn from(value: i32) -> Self {
        int(value)
    }
}

impl<S: SimdI32> From<i32> for Rgb<S> {
    #[inline(always)]
    fn from(value: i32) -> Self {
        rgb([value; 3])
    }
}

impl<S: SimdI32> From<Int<S>> for Rgb<S> {
    #[inline(always)]
    fn from(value: Int<S>) -> Self {
        Self { r: value, g: value, b: value }
    }
}

/// Implements an operation of `SimdI32` for `Int` and `Rgb`. As in WGSL, the right side may be a
/// single number.
macro_rules! implement {
    ($($name:ident $(as $trait:ident)?),+) => {$(
        implement!(Int, $name $(as $trait)?, |a, b| Int(a.0.$name(b.0)));
        implement!(Rgb, $name $(as $trait)?, |a, b| {
            Rgb { r: a.r.$name(b.r), g: a.g.$name(b.g), b: a.b.$name(b.b) }
        });
    )+};
    ($type:ident, $name:ident as $trait:ident, |$a:ident, $b:ident| $value:expr) => {
        impl<S: SimdI32, T: Into<Self>> $trait<T> for $type<S> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: T) -> Self {
                let ($a, $b): (Self, Self) = (self, other.into());
                $value
            }
        }
    };
    ($type:ident, $name:ident, |$a:ident, $b:ident| $value:expr) => {
        impl<S: SimdI32> $type<S> {
            #[inline(always)]
            pub fn $name(self, other: impl Into<Self>) -> Self {
                let ($a, $b): (Self, Self) = (self, other.into());
                $value
            }
        }
    };
}
implement!(add as Add, sub as Sub, mul as Mul, div as Div, shl as Shl, shr as Shr);
implement!(bitand as BitAnd, bitor as BitOr, min, max, below, equals);

impl<S: SimdI32> Int<S> {
    /// Replaces each lane by the entry of `table` that it indexes.
    #[inline(always)]
    pub fn look_up(self, table: impl Fn(usize) -> i32) -> Self {
        let mut lanes = self.0.store();
        for lane in lanes.as_mut() {
            *lane = table(*lane as usize);
        }
        Self(S::load(lanes))
    }

    #[inline(always)]
    pub fn lane(self, lane: usize) -> i32 {
        self.0.store().as_ref()[lane]
    }

    /// Whether any lane is not zero.
    #[inline(always)]
    pub fn any(self) -> bool {
        self.0.store().as_ref().iter().any(|&lane| lane != 0)
    }
}

impl<S: SimdI32> Rgb<S> {
    #[inline(always)]
    pub fn clamp(self, low: impl Into<Self>, high: impl Into<Self>) -> Self {
        self.max(low).min(high)
    }

    /// Clamps to `limit` either side of zero.
    #[inline(always)]
    pub fn within(self, limit: impl Into<Self> + Copy) -> Self {
        self.clamp(Self::from(0) - limit, limit)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.max(Self::from(0) - self)
    }

    #[inline(always)]
    pub fn gbr(self) -> Self {
        Self { r: self.g, g: self.b, b: self.r }
    }

    #[inline(always)]
    pub fn largest(self) -> Int<S> {
        self.r.max(self.g).max(self.b)
    }
}

#[inline(always)]
pub(super) fn dot<S: SimdI32>(a: Rgb<S>, b: Rgb<S>) -> Int<S> {
    a.r * b.r + a.g * b.g + a.b * b.b
}

#[inline(always)]
pub(super) fn total<S: SimdI32>(value: Rgb<S>) -> Int<S> {
    value.r + value.g + value.b
}

/// What `select` can choose by a `Condition`.
pub(super) trait Select<Condition> {
    fn or_where(self, if_true: Self, condition: Condition) -> Self;
}

impl<S: SimdI32> Select<Self> for Int<S> {
    #[inline(always)]
    fn or_where(self, if_true: Self, condition: Self) -> Self {
        Self(self.0.select(if_true.0, condition.0))
    }
}

impl<S: SimdI32, Condition: Into<Self>> Select<Condition> for Rgb<S> {
    #[inline(always)]
    fn or_where(self, if_true: Self, condition: Condition) -> Self {
        let Self { r, g, b } = condition.into();
        let (r, g) = (select(self.r, if_true.r, r), select(self.g, if_true.g, g));
        Self { r, g, b: select(self.b, if_true.b, b) }
    }
}

#[inline(always)]
pub(super) fn select<C, T: Select<C>>(if_false: T, if_true: T, condition: C) -> T {
    if_false.or_where(if_true, condition)
}
