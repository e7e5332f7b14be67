//! `<math.h>` for `float` and `double`, and the core of `strtod`. The C kit's build script makes
//! one object file of this, and `lib/standard/math.c` there has the rest.
//!
//! Every name is weak and has a section of its own, so a program may replace it and pays only for
//! what it calls.

#![no_std]

use core::arch::global_asm;
use core::str::FromStr;

unsafe extern "C" {
    /// Sets `errno` to `EDOM` or to `ERANGE`.
    safe fn machvm_math_error(is_outside_domain: bool);
}

#[cfg(panic = "abort")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn abort() -> !;
    }
    abort()
}

macro_rules! export {
    ($name:ident = $function:path) => {
        global_asm!(
            concat!(".pushsection .text.", stringify!($name), ", \"ax\", @progbits"),
            concat!(".weak ", stringify!($name), "; ", stringify!($name), ": jmp {}"),
            ".popsection",
            sym $function,
        );
    };
}

macro_rules! functions {
    ($arguments:tt $($double:ident $float:ident),*) => {
        $(functions!(@one $double f64 $arguments); functions!(@one $float f32 $arguments);)*
    };
    (@one $name:ident $type:ident ($($argument:ident),*)) => {
        extern "C" fn $name($($argument: $type),*) -> $type {
            let result = libm::$name($($argument),*);
            if result.is_nan() $(&& !$argument.is_nan())* {
                machvm_math_error(true);
            } else if result.is_infinite() $(&& $argument.is_finite())* {
                machvm_math_error(false);
            }
            result
        }
        export!($name = $name);
    };
}

functions! {
    (x) acos acosf, asin asinf, atan atanf, cos cosf, sin sinf, tan tanf,
    acosh acoshf, asinh asinhf, atanh atanhf, cosh coshf, sinh sinhf, tanh tanhf,
    exp expf, exp2 exp2f, expm1 expm1f, log logf, log10 log10f, log1p log1pf, log2 log2f,
    cbrt cbrtf, sqrt sqrtf, erf erff, erfc erfcf, lgamma lgammaf, tgamma tgammaf,
    ceil ceilf, floor floorf, trunc truncf, round roundf, fabs fabsf
}
functions! {
    (x, y) atan2 atan2f, hypot hypotf, pow powf, fmod fmodf, remainder remainderf,
    copysign copysignf, fdim fdimf, fmax fmaxf, fmin fminf, nextafter nextafterf
}
functions!((x, y, z) fma fmaf);

/// The number nearest to a decimal one, whose syntax the caller has checked.
///
/// # Safety
///
/// `text` has `length` bytes.
unsafe extern "C" fn parse<T: FromStr + Default>(text: *const u8, length: usize) -> T {
    // SAFETY: the caller's promise.
    let text = unsafe { core::slice::from_raw_parts(text, length) };
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or_default()
}

export!(machvm_parse_double = parse::<f64>);
export!(machvm_parse_float = parse::<f32>);
