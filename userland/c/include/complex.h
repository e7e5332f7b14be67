/* Complex numbers, by the textbook's formulas: without ISO C's annex on infinities. */
#pragma once
#include <math.h>

#ifndef __cplusplus
#define complex _Complex
#define _Complex_I (__extension__ 1.0fi)
#define I _Complex_I
#define CMPLXF(x, y) __builtin_complex((float)(x), (float)(y))
#define CMPLX(x, y) __builtin_complex((double)(x), (double)(y))
#define CMPLXL(x, y) __builtin_complex((long double)(x), (long double)(y))

#define MACHVM_OF_Z(Result, name, T, ...)                      \
  __extension__ static __inline__ Result name(T _Complex z) {  \
    T x = __real__ z, y = __imag__ z;                          \
    return (void)x, (void)y, __VA_ARGS__;                      \
  }
#define MACHVM_Z(name, T, ...) MACHVM_OF_Z(T _Complex, name, T, __VA_ARGS__)
#define MACHVM_COMPLEX(T, s, make)                                                                \
  MACHVM_OF_Z(T, creal##s, T, x)                                                                  \
  MACHVM_OF_Z(T, cimag##s, T, y)                                                                  \
  MACHVM_OF_Z(T, cabs##s, T, hypot##s(x, y))                                                      \
  MACHVM_OF_Z(T, carg##s, T, atan2##s(y, x))                                                      \
  MACHVM_Z(conj##s, T, make(x, -y))                                                               \
  MACHVM_Z(cproj##s, T, isinf(x) || isinf(y) ? make(INFINITY, copysign##s(0, y)) : z)             \
  MACHVM_Z(cexp##s, T, make(exp##s(x) * cos##s(y), y ? exp##s(x) * sin##s(y) : y))                \
  MACHVM_Z(clog##s, T, make(log##s(cabs##s(z)), carg##s(z)))                                      \
  MACHVM_OF_Z(T, machvm_root##s, T, sqrt##s(fabs##s(x) / 2 + cabs##s(z) / 2))                     \
  MACHVM_Z(csqrt##s, T, !z      ? make(0, y)                                                      \
                        : x < 0 ? make(fabs##s(y) / 2 / machvm_root##s(z),                        \
                                       copysign##s(machvm_root##s(z), y))                         \
                                : make(machvm_root##s(z), y / 2 / machvm_root##s(z)))             \
  MACHVM_Z(csinh##s, T, make(sinh##s(x) * cos##s(y), cosh##s(x) * sin##s(y)))                     \
  MACHVM_Z(ccosh##s, T, make(cosh##s(x) * cos##s(y), sinh##s(x) * sin##s(y)))                     \
  MACHVM_Z(ctanh##s, T, make(tanh##s(x), tan##s(y)) / make(1, tanh##s(x) * tan##s(y)))            \
  MACHVM_Z(machvm_turn##s, T, make(y, -x))                                                        \
  MACHVM_Z(csin##s, T, machvm_turn##s(csinh##s(make(-y, x))))                                     \
  MACHVM_Z(ccos##s, T, ccosh##s(make(-y, x)))                                                     \
  MACHVM_Z(ctan##s, T, machvm_turn##s(ctanh##s(make(-y, x))))                                     \
  MACHVM_Z(casin##s, T,                                                                           \
           make(atan2##s(x, creal##s(csqrt##s(make(1 - x, -y)) * csqrt##s(make(1 + x, y)))),      \
                asinh##s(cimag##s(csqrt##s(make(1 - x, y)) * csqrt##s(make(1 + x, y))))))         \
  MACHVM_Z(cacos##s, T,                                                                           \
           make(2 * atan2##s(creal##s(csqrt##s(make(1 - x, y))), creal##s(csqrt##s(z + 1))),      \
                -cimag##s(casin##s(z))))                                                          \
  MACHVM_Z(casinh##s, T, machvm_turn##s(casin##s(make(-y, x))))                                   \
  MACHVM_Z(cacosh##s, T,                                                                          \
           make(fabs##s(cimag##s(cacos##s(z))), copysign##s(creal##s(cacos##s(z)), y)))           \
  MACHVM_Z(catanh##s, T, make(log1p##s(4 * x / ((1 - x) * (1 - x) + y * y)) / 4,                  \
                              atan2##s(2 * y, (1 - x) * (1 + x) - y * y) / 2))                    \
  MACHVM_Z(catan##s, T, machvm_turn##s(catanh##s(make(-y, x))))                                   \
  __extension__ static __inline__ T _Complex cpow##s(T _Complex z, T _Complex power) {            \
    return z ? cexp##s(power * clog##s(z)) : (T)!power;                                           \
  }
MACHVM_COMPLEX(float, f, CMPLXF)
MACHVM_COMPLEX(double, , CMPLX)
MACHVM_COMPLEX(long double, l, CMPLXL)
#endif
