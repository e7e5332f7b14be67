/* Mathematics. The transcendental functions of a long double have a double's precision. */
#pragma once

typedef float float_t;
typedef double double_t;

#define HUGE_VAL __builtin_huge_val()
#define HUGE_VALF __builtin_huge_valf()
#define HUGE_VALL __builtin_huge_vall()
#define INFINITY __builtin_inff()
#define NAN __builtin_nanf("")
#pragma machvm count : MATH_ERRNO=1 MATH_ERREXCEPT math_errhandling=1
#pragma machvm count FP_: NAN INFINITE ZERO SUBNORMAL NORMAL
#define FP_ILOGB0 (-__INT_MAX__ - 1)
#define FP_ILOGBNAN FP_ILOGB0

#define M_E 2.718281828459045
#define M_LN2 0.6931471805599453
#define M_LN10 2.302585092994046
#define M_LOG2E 1.4426950408889634
#define M_LOG10E 0.4342944819032518
#define M_PI 3.141592653589793
#define M_PI_2 (M_PI / 2)
#define M_PI_4 (M_PI / 4)
#define M_1_PI 0.3183098861837907
#define M_2_PI (2 * M_1_PI)
#define M_2_SQRTPI 1.1283791670955126
#define M_SQRT2 1.4142135623730951
#define M_SQRT1_2 (M_SQRT2 / 2)

#define fpclassify(x) __builtin_fpclassify(FP_NAN, FP_INFINITE, FP_NORMAL, FP_SUBNORMAL, FP_ZERO, x)
#define isfinite(x) __builtin_isfinite(x)
#define isinf(x) __builtin_isinf_sign(x)
#define isnan(x) __builtin_isnan(x)
#define isnormal(x) __builtin_isnormal(x)
#define signbit(x) __builtin_signbit(x)
#define isgreater(x, y) __builtin_isgreater(x, y)
#define isgreaterequal(x, y) __builtin_isgreaterequal(x, y)
#define isless(x, y) __builtin_isless(x, y)
#define islessequal(x, y) __builtin_islessequal(x, y)
#define islessgreater(x, y) __builtin_islessgreater(x, y)
#define isunordered(x, y) __builtin_isunordered(x, y)

/* Declares each function for one type, whose names end in `s`. */
#define MACHVM_MATH(T, s)                                                                         \
  T acos##s(T), asin##s(T), atan##s(T), cos##s(T), sin##s(T), tan##s(T), atan2##s(T, T);          \
  T acosh##s(T), asinh##s(T), atanh##s(T), cosh##s(T), sinh##s(T), tanh##s(T);                    \
  T exp##s(T), exp2##s(T), expm1##s(T), log##s(T), log10##s(T), log1p##s(T), log2##s(T);          \
  T cbrt##s(T), sqrt##s(T), hypot##s(T, T), pow##s(T, T), fma##s(T, T, T);                        \
  T erf##s(T), erfc##s(T), lgamma##s(T), tgamma##s(T);                                            \
  T ceil##s(T), floor##s(T), trunc##s(T), round##s(T), rint##s(T), nearbyint##s(T);               \
  T fmod##s(T, T), remainder##s(T, T), remquo##s(T, T, int *), modf##s(T, T *);                   \
  T frexp##s(T, int *), ldexp##s(T, int), scalbn##s(T, int), scalbln##s(T, long), logb##s(T);     \
  T fabs##s(T), copysign##s(T, T), fdim##s(T, T), fmax##s(T, T), fmin##s(T, T);                   \
  T nan##s(const char *), nextafter##s(T, T), nexttoward##s(T, long double);                      \
  int ilogb##s(T);                                                                                \
  long lrint##s(T), lround##s(T);                                                                 \
  __extension__ long long llrint##s(T), llround##s(T)
MACHVM_MATH(float, f);
MACHVM_MATH(double, );
MACHVM_MATH(long double, l);
