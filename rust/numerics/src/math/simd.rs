//! Four-lane arithmetic, with the instruction set chosen at run time.
//!
//! A kernel is written once against [`Simd`]. Everything it calls must be `#[inline(always)]`, closures
//! included, or that part is compiled without the wide instructions.

use std::sync::LazyLock;

/// Four numbers, aligned for one vector load.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(32))]
pub struct Quad(pub [f64; 4]);

pub trait Simd: Copy {
    fn add(self, a: Quad, b: Quad) -> Quad;
    fn sub(self, a: Quad, b: Quad) -> Quad;
    fn mul(self, a: Quad, b: Quad) -> Quad;
    fn div(self, a: Quad, b: Quad) -> Quad;
    /// `a * b + c`.
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad;
    fn splat(self, value: f64) -> Quad;
    fn transpose(self, rows: [Quad; 4]) -> [Quad; 4];
    /// The sum of each row's lanes.
    fn totals(self, rows: [Quad; 4]) -> Quad;
}

pub trait Kernel {
    fn run(self, simd: impl Simd);
}

/// Runs `kernel` with AVX2 and FMA where the processor has them, unless `ARIVC_PORTABLE` is set.
pub fn dispatch(kernel: impl Kernel) {
    static WIDE: LazyLock<bool> = LazyLock::new(|| std::env::var_os("ARIVC_PORTABLE").is_none());
    if *WIDE {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            return simd.vectorize(
                #[inline(always)]
                || kernel.run(simd),
            );
        }
    }
    kernel.run(Portable);
}

/// Plain arithmetic, which the compiler maps to the target's baseline vectors.
#[derive(Clone, Copy)]
pub struct Portable;

macro_rules! lanewise {
    ($($name:ident $operator:tt),*) => {$(
        #[inline(always)]
        fn $name(self, Quad(a): Quad, Quad(b): Quad) -> Quad {
            Quad([a[0] $operator b[0], a[1] $operator b[1], a[2] $operator b[2], a[3] $operator b[3]])
        }
    )*};
}

impl Simd for Portable {
    lanewise!(add +, sub -, mul *, div /);

    #[inline(always)]
    fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
        // Every 64-bit ARM processor fuses the two. Elsewhere that would be a call.
        if cfg!(target_arch = "aarch64") {
            return Quad(std::array::from_fn(|lane| a.0[lane].mul_add(b.0[lane], c.0[lane])));
        }
        self.add(self.mul(a, b), c)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Quad {
        Quad([value; 4])
    }

    #[inline(always)]
    fn transpose(self, rows: [Quad; 4]) -> [Quad; 4] {
        std::array::from_fn(|lane| Quad(rows.map(|row| row.0[lane])))
    }

    #[inline(always)]
    fn totals(self, rows: [Quad; 4]) -> Quad {
        Quad(rows.map(|Quad([a, b, c, d])| (a + b) + (c + d)))
    }
}

#[cfg(target_arch = "x86_64")]
mod avx {
    use super::{Quad, Simd};
    use pulp::cast;

    macro_rules! intrinsic {
        ($($name:ident $instruction:ident),*) => {$(
            #[inline(always)]
            fn $name(self, a: Quad, b: Quad) -> Quad {
                cast(self.avx.$instruction(cast(a), cast(b)))
            }
        )*};
    }

    impl Simd for pulp::x86::V3 {
        intrinsic!(add _mm256_add_pd, sub _mm256_sub_pd, mul _mm256_mul_pd, div _mm256_div_pd);

        #[inline(always)]
        fn mul_add(self, a: Quad, b: Quad, c: Quad) -> Quad {
            cast(self.fma._mm256_fmadd_pd(cast(a), cast(b), cast(c)))
        }

        #[inline(always)]
        fn splat(self, value: f64) -> Quad {
            cast(self.avx._mm256_set1_pd(value))
        }

        #[inline(always)]
        fn totals(self, [a, b, c, d]: [Quad; 4]) -> Quad {
            let avx = self.avx;
            let (ab, cd) = (avx._mm256_hadd_pd(cast(a), cast(b)), avx._mm256_hadd_pd(cast(c), cast(d)));
            cast(avx._mm256_add_pd(avx._mm256_blend_pd::<0b1100>(ab, cd), avx._mm256_permute2f128_pd::<0x21>(ab, cd)))
        }

        #[inline(always)]
        fn transpose(self, [a, b, c, d]: [Quad; 4]) -> [Quad; 4] {
            let avx = self.avx;
            let (ab_even, ab_odd) =
                (avx._mm256_unpacklo_pd(cast(a), cast(b)), avx._mm256_unpackhi_pd(cast(a), cast(b)));
            let (cd_even, cd_odd) =
                (avx._mm256_unpacklo_pd(cast(c), cast(d)), avx._mm256_unpackhi_pd(cast(c), cast(d)));
            [
                cast(avx._mm256_permute2f128_pd::<0x20>(ab_even, cd_even)),
                cast(avx._mm256_permute2f128_pd::<0x20>(ab_odd, cd_odd)),
                cast(avx._mm256_permute2f128_pd::<0x31>(ab_even, cd_even)),
                cast(avx._mm256_permute2f128_pd::<0x31>(ab_odd, cd_odd)),
            ]
        }
    }
}
