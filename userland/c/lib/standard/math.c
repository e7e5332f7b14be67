/* What <math.h> needs beside the crate machvm-math: the functions that take a pointer or an integer
 * or follow the rounding direction, and those of a long double. The x87 works them out. */
#include "../internal.h"

#include <float.h>
#include <math.h>

void machvm_math_error(bool is_outside_domain) { errno = is_outside_domain ? EDOM : ERANGE; }

union extended {
  long double value;
  struct {
    uint64_t mantissa;
    unsigned int exponent : 15, is_negative : 1;
  };
};

#define X87(instructions, x)                   \
  __extension__({                              \
    long double y_ = x;                        \
    __asm__ volatile(instructions : "+t"(y_)); \
    y_;                                        \
  })

PUBLIC long double fabsl(long double x) { return __builtin_fabsl(x); }
PUBLIC long double copysignl(long double x, long double y) { return __builtin_copysignl(x, y); }
PUBLIC long double fmaxl(long double x, long double y) { return isnan(x) || x < y ? y : x; }
PUBLIC long double fminl(long double x, long double y) { return isnan(x) || x > y ? y : x; }
PUBLIC long double fdiml(long double x, long double y) { return x <= y ? 0 : x - y; }
PUBLIC long double fmal(long double x, long double y, long double z) {
  return (__float128)x * y + z;
}

PUBLIC long double sqrtl(long double x) {
  if (x < 0) errno = EDOM;
  return X87("fsqrt", x);
}

PUBLIC long double truncl(long double x) { return fabsl(x) < 0x1p63L ? copysignl((long)x, x) : x; }
PUBLIC long double floorl(long double x) { return truncl(x) > x ? truncl(x) - 1 : truncl(x); }
PUBLIC long double ceill(long double x) { return -floorl(-x); }
PUBLIC long double roundl(long double x) {
  return fabsl(x - truncl(x)) >= 0.5 ? truncl(x) + copysignl(1, x) : truncl(x);
}

/* The remainder, and the low three bits of the quotient. */
static long double divide(long double x, long double y, bool to_nearest, int *quotient) {
  if (!isunordered(x, y) && (isinf(x) || !y)) errno = EDOM;
  bool is_negative = !signbit(x) != !signbit(y);
  long double truncated = x, nearest = x;
  unsigned short status;
  if (to_nearest) {
    do __asm__("fprem1; fnstsw %1" : "+t"(nearest), "=a"(status) : "u"(y));
    while (status & FPS_C2);
  }
  /* The quotient is always this one's, because QEMU's fprem1 gives none. */
  do __asm__("fprem; fnstsw %1" : "+t"(truncated), "=a"(status) : "u"(y));
  while (status & FPS_C2);
  int bits = (status & FPS_C0 ? 4 : 0) | (status & FPS_C3 ? 2 : 0) | (status & FPS_C1 ? 1 : 0);
  if (to_nearest && islessgreater(nearest, truncated)) bits = (bits + 1) % 8;
  *quotient = is_negative ? -bits : bits;
  return to_nearest ? nearest : truncated;
}

PUBLIC long double fmodl(long double x, long double y) { return divide(x, y, false, &(int){0}); }
PUBLIC long double remainderl(long double x, long double y) {
  return divide(x, y, true, &(int){0});
}

static long double scale(long double x, long exponent) {
  __asm__("fscale" : "+t"(x) : "u"((long double)exponent));
  return x;
}

static long double exponent_of(long double x) {
  return isfinite(x) ? X87("fxtract; fstp %%st(0)", x) : x * x;
}

PUBLIC long double nextafterl(long double x, long double y) {
  if (x == y || isunordered(x, y)) return isnan(x) ? x : y;
  if (isinf(x)) return copysignl(LDBL_MAX, x);
  long double step = x ? scale(1, exponent_of(x) - 63) : 0;
  /* Below a power of two the numbers lie twice as close. */
  if ((y < x) == (x > 0) && !((union extended){x}.mantissa << 1)) step /= 2;
  long double next = x + copysignl(fmaxl(step, __LDBL_DENORM_MIN__), y - x);
  return next ? next : copysignl(0, x);
}

#define FOR_TYPE(T, s)                                                                 \
  PUBLIC T rint##s(T x) { return X87("frndint", x); }                                  \
  PUBLIC T nearbyint##s(T x) { return X87("frndint", x); }                             \
  PUBLIC long lrint##s(T x) { return rint##s(x); }                                     \
  PUBLIC long long llrint##s(T x) { return rint##s(x); }                               \
  PUBLIC long lround##s(T x) { return round##s(x); }                                   \
  PUBLIC long long llround##s(T x) { return round##s(x); }                             \
  PUBLIC T remquo##s(T x, T y, int *quotient) { return divide(x, y, true, quotient); } \
  PUBLIC T logb##s(T x) { return exponent_of(x); }                                     \
  PUBLIC int ilogb##s(T x) {                                                           \
    return isinf(x) ? INT_MAX : x < 0 || x > 0 ? (int)logb##s(x) : INT_MIN;            \
  }                                                                                    \
  PUBLIC T nan##s(const char *tag) { return (void)tag, NAN; }                          \
  PUBLIC T ldexp##s(T x, int exponent) { return scalbln##s(x, exponent); }             \
  PUBLIC T scalbn##s(T x, int exponent) { return scalbln##s(x, exponent); }            \
  PUBLIC T scalbln##s(T x, long exponent) {                                            \
    T result = scale(x, exponent);                                                     \
    if (x && isfinite(x) && (!result || isinf(result))) errno = ERANGE;                \
    return result;                                                                     \
  }                                                                                    \
  PUBLIC T frexp##s(T x, int *exponent) {                                              \
    *exponent = x && isfinite(x) ? exponent_of(x) + 1 : 0;                             \
    return scale(x, -*exponent);                                                       \
  }                                                                                    \
  PUBLIC T modf##s(T x, T *whole) {                                                    \
    *whole = trunc##s(x);                                                              \
    return copysign##s(isinf(x) ? 0 : x - *whole, x);                                  \
  }                                                                                    \
  PUBLIC T nexttoward##s(T x, long double y) {                                         \
    return nextafter##s(x, x < y ? INFINITY : x > y ? -INFINITY : y);                  \
  }
FOR_TYPE(float, f)
FOR_TYPE(double, )
FOR_TYPE(long double, l)

#define BY_DOUBLE(name) PUBLIC long double name##l(long double x) { return name(x); }
#define BY_DOUBLES(name) \
  PUBLIC long double name##l(long double x, long double y) { return name(x, y); }
BY_DOUBLE(acos) BY_DOUBLE(asin) BY_DOUBLE(atan) BY_DOUBLE(cos) BY_DOUBLE(sin) BY_DOUBLE(tan)
BY_DOUBLE(acosh) BY_DOUBLE(asinh) BY_DOUBLE(atanh) BY_DOUBLE(cosh) BY_DOUBLE(sinh) BY_DOUBLE(tanh)
BY_DOUBLE(exp) BY_DOUBLE(exp2) BY_DOUBLE(expm1) BY_DOUBLE(log) BY_DOUBLE(log10) BY_DOUBLE(log1p)
BY_DOUBLE(log2) BY_DOUBLE(cbrt) BY_DOUBLE(erf) BY_DOUBLE(erfc) BY_DOUBLE(lgamma) BY_DOUBLE(tgamma)
BY_DOUBLES(atan2) BY_DOUBLES(hypot) BY_DOUBLES(pow)
