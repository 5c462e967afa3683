//! Registers of either precision, and the choice between them when a kernel is called.

use bytemuck::Pod;
use pulp::Simd;

use crate::model::Complex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// Twice the lanes, and results that are right to about five digits.
    Single,
    Double,
}

impl Precision {
    /// The configurations that a register holds.
    pub fn lanes(self) -> usize {
        count_lanes(self)
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Single => size_of::<f32>(),
            Self::Double => size_of::<f64>(),
        }
    }
}

/// Runs `$body` with the type `$real` set to that of a precision.
macro_rules! with_real {
    ($real:ident = $precision:expr, $body:expr) => {
        match $precision {
            $crate::lanes::Precision::Single => {
                type $real = f32;
                $body
            }
            $crate::lanes::Precision::Double => {
                type $real = f64;
                $body
            }
        }
    };
}
pub(super) use with_real;

/// Defines `$name`, which runs `$generic` on the widest registers of a precision.
macro_rules! kernel {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) $(-> $output:ty)?
        = $generic:ident in $precision:expr) => {
        $(#[$doc])*
        $visibility fn $name($($argument: $type),*) $(-> $output)? {
            use $crate::lanes::precision::{Doubles, Precision, Singles};
            #[pulp::with_simd(singles = $crate::lanes::instruction_set())]
            #[inline(always)]
            fn singles_with<S: pulp::Simd>(simd: S, $($argument: $type),*) $(-> $output)? {
                $generic(Singles(simd), $($argument),*)
            }
            #[pulp::with_simd(doubles = $crate::lanes::instruction_set())]
            #[inline(always)]
            fn doubles_with<S: pulp::Simd>(simd: S, $($argument: $type),*) $(-> $output)? {
                $generic(Doubles(simd), $($argument),*)
            }
            match $precision {
                Precision::Single => singles($($argument),*),
                Precision::Double => doubles($($argument),*),
            }
        }
    };
}
pub(super) use kernel;

kernel!(fn count_lanes(precision: Precision) -> usize = count_lanes_in in precision);

#[inline(always)]
fn count_lanes_in<L: Lanes>(_simd: L, _precision: Precision) -> usize {
    L::COUNT
}

pub trait Real: Pod + std::ops::Add<Output = Self> + Into<f64> {
    fn rounded(value: f64) -> Self;
}

impl Real for f32 {
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value
    }
}

#[inline(always)]
pub fn narrow<R: Real>(value: Complex) -> [R; 2] {
    [R::rounded(value.re), R::rounded(value.im)]
}

#[inline(always)]
pub fn widen<R: Real>([re, im]: [R; 2]) -> Complex {
    Complex::new(re.into(), im.into())
}

/// An instruction set at one precision.
pub trait Lanes: Copy {
    type Real: Real;
    type Register: Pod;
    const COUNT: usize = size_of::<Self::Register>() / size_of::<Self::Real>();

    fn splat(self, value: f64) -> Self::Register;
    fn add(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn sub(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn mul(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn div(self, a: Self::Register, b: Self::Register) -> Self::Register;
    /// `sum + a·b`
    fn mul_add(self, a: Self::Register, b: Self::Register, sum: Self::Register) -> Self::Register;
    /// `sum − a·b`
    fn mul_sub(self, a: Self::Register, b: Self::Register, sum: Self::Register) -> Self::Register;
    /// Puts each real part beside its imaginary part, in whichever order of the lanes is cheapest.
    fn join(self, parts: [Self::Register; 2]) -> [Self::Register; 2];
    fn part(self, joined: [Self::Register; 2]) -> [Self::Register; 2];
}

macro_rules! lanes {
    ($name:ident, $real:ty, $register:ident, $splat:ident, $join:ident, $part:ident,
        $($operation:ident($($operand:ident),*) = $instruction:ident),*) => {
        #[derive(Clone, Copy)]
        pub struct $name<S>(pub S);

        impl<S: Simd> Lanes for $name<S> {
            type Real = $real;
            type Register = S::$register;

            #[inline(always)]
            fn splat(self, value: f64) -> S::$register {
                self.0.$splat(Real::rounded(value))
            }

            #[inline(always)]
            fn join(self, parts: [S::$register; 2]) -> [S::$register; 2] {
                self.0.$join(parts)
            }

            #[inline(always)]
            fn part(self, joined: [S::$register; 2]) -> [S::$register; 2] {
                self.0.$part(joined)
            }

            $(#[inline(always)]
            fn $operation(self, $($operand: S::$register),*) -> S::$register {
                self.0.$instruction($($operand),*)
            })*
        }
    };
}

lanes! {
    Singles, f32, f32s, splat_f32s, interleave_shfl_f32s, deinterleave_shfl_f32s,
    add(a, b) = add_f32s, sub(a, b) = sub_f32s, mul(a, b) = mul_f32s, div(a, b) = div_f32s,
    mul_add(a, b, sum) = mul_add_e_f32s, mul_sub(a, b, sum) = negate_mul_add_e_f32s
}
lanes! {
    Doubles, f64, f64s, splat_f64s, interleave_shfl_f64s, deinterleave_shfl_f64s,
    add(a, b) = add_f64s, sub(a, b) = sub_f64s, mul(a, b) = mul_f64s, div(a, b) = div_f64s,
    mul_add(a, b, sum) = mul_add_e_f64s, mul_sub(a, b, sum) = negate_mul_add_e_f64s
}
