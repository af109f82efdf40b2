//! WGSL's `i32` and `vec3<i32>`, with one block in each lane. A `bool` is an `Int` of -1 or 0.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Shl, Shr, Sub};

pub(super) use crate::cpu::simd::Lanes;

#[derive(Clone, Copy)]
pub(super) struct Int<L>(pub L);

#[derive(Clone, Copy)]
pub(super) struct Rgb<L> {
    pub r: Int<L>,
    pub g: Int<L>,
    pub b: Int<L>,
}

#[inline(always)]
pub(super) fn int<L: Lanes>(value: i32) -> Int<L> {
    Int(L::splat(value))
}

#[inline(always)]
pub(super) fn rgb<L: Lanes>([r, g, b]: [i32; 3]) -> Rgb<L> {
    Rgb { r: int(r), g: int(g), b: int(b) }
}

impl<L: Lanes> From<i32> for Int<L> {
    #[inline(always)]
    fn from(value: i32) -> Self {
        int(value)
    }
}

impl<L: Lanes> From<i32> for Rgb<L> {
    #[inline(always)]
    fn from(value: i32) -> Self {
        rgb([value; 3])
    }
}

impl<L: Lanes> From<Int<L>> for Rgb<L> {
    #[inline(always)]
    fn from(value: Int<L>) -> Self {
        Self { r: value, g: value, b: value }
    }
}

/// Gives both types an operation of the lanes, with any narrower type on the right.
macro_rules! lift {
    ($($name:ident $(as $trait:ident)?),+) => {$(
        lift!(Int, $name $(as $trait)?, |a, b| Int(a.0.$name(b.0)));
        lift!(Rgb, $name $(as $trait)?, |a, b| {
            Rgb { r: a.r.$name(b.r), g: a.g.$name(b.g), b: a.b.$name(b.b) }
        });
    )+};
    ($type:ident, $name:ident as $trait:ident, |$a:ident, $b:ident| $value:expr) => {
        impl<L: Lanes, T: Into<Self>> $trait<T> for $type<L> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: T) -> Self {
                let ($a, $b): (Self, Self) = (self, other.into());
                $value
            }
        }
    };
    ($type:ident, $name:ident, |$a:ident, $b:ident| $value:expr) => {
        impl<L: Lanes> $type<L> {
            #[inline(always)]
            pub fn $name(self, other: impl Into<Self>) -> Self {
                let ($a, $b): (Self, Self) = (self, other.into());
                $value
            }
        }
    };
}
lift!(add as Add, sub as Sub, mul as Mul, div as Div, shl as Shl, shr as Shr);
lift!(bitand as BitAnd, bitor as BitOr, min, max, below, equals);

impl<L: Lanes> Int<L> {
    /// Each lane's own entry of a table.
    #[inline(always)]
    pub fn look_up(self, table: impl Fn(usize) -> i32) -> Self {
        let mut lanes = self.0.store();
        for lane in lanes.as_mut() {
            *lane = table(*lane as usize);
        }
        Self(L::load(lanes))
    }

    #[inline(always)]
    pub fn lane(self, lane: usize) -> i32 {
        self.0.store().as_ref()[lane]
    }
}

impl<L: Lanes> Rgb<L> {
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
    pub fn largest(self) -> Int<L> {
        self.r.max(self.g).max(self.b)
    }
}

#[inline(always)]
pub(super) fn dot<L: Lanes>(a: Rgb<L>, b: Rgb<L>) -> Int<L> {
    a.r * b.r + a.g * b.g + a.b * b.b
}

/// What `select` can choose by a `Condition`.
pub(super) trait Select<Condition> {
    fn or_where(self, if_true: Self, condition: Condition) -> Self;
}

impl<L: Lanes> Select<Self> for Int<L> {
    #[inline(always)]
    fn or_where(self, if_true: Self, condition: Self) -> Self {
        Self(self.0.select(if_true.0, condition.0))
    }
}

impl<L: Lanes, Condition: Into<Self>> Select<Condition> for Rgb<L> {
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
