//! Vector instructions chosen at run time.
//!
//! The multiversion crate withholds AVX-512 from Skylake and Cascade Lake servers unless RUSTFLAGS says otherwise,
//! and a plain `cargo install` sets none.

/// Compiles a hot function for each set of vector instructions, and calls the widest that the processor has.
/// Debug builds are spared the copies.
macro_rules! vectorised {
    (
        $(#[$attribute:meta])*
        $visibility:vis fn $name:ident $(<$number:ident: $bound:ident $(, const $size:ident: usize)?>)?
        ($($argument:ident: $kind:ty),* $(,)?) $(-> $result:ty)? $body:block
    ) => {
        $(#[$attribute])*
        $visibility fn $name $(<$number: $bound $(, const $size: usize)?>)? ($($argument: $kind),*) $(-> $result)? {
            #[cfg(all(target_arch = "x86_64", not(debug_assertions)))]
            {
                use std::is_x86_feature_detected as has;

                #[target_feature(enable = "avx512f,avx512dq,avx512vl")]
                fn avx512 $(<$number: $bound $(, const $size: usize)?>)? ($($argument: $kind),*) $(-> $result)? $body

                #[target_feature(enable = "avx2")]
                fn avx2 $(<$number: $bound $(, const $size: usize)?>)? ($($argument: $kind),*) $(-> $result)? $body

                if has!("avx512f") && has!("avx512dq") && has!("avx512vl") {
                    // SAFETY: the processor has these instructions.
                    return unsafe { avx512 $(::<$number $(, $size)?>)? ($($argument),*) };
                }
                if has!("avx2") {
                    // SAFETY: likewise.
                    return unsafe { avx2 $(::<$number $(, $size)?>)? ($($argument),*) };
                }
            }

            // Out of line, so that callers do not pay for its stack frame.
            #[inline(never)]
            fn portable $(<$number: $bound $(, const $size: usize)?>)? ($($argument: $kind),*) $(-> $result)? $body

            portable $(::<$number $(, $size)?>)? ($($argument),*)
        }
    };
}
pub(crate) use vectorised;
