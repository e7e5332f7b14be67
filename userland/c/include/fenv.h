/* Floating-point exceptions and rounding, of the x87 and SSE together. */
#pragma once

#pragma machvm bits FE_: INVALID=1 DIVBYZERO=4 OVERFLOW UNDERFLOW INEXACT ALL_EXCEPT=0x3d
#pragma machvm step=1024 FE_: TONEAREST DOWNWARD UPWARD TOWARDZERO
#define FE_DFL_ENV ((const fenv_t *)-1)

typedef unsigned short fexcept_t;
typedef struct {
  /* As fnstenv and stmxcsr store them. */
  unsigned int control, status, rest[5], sse;
} fenv_t;

int feclearexcept(int exceptions);
int feraiseexcept(int exceptions);
int fetestexcept(int exceptions);
int fegetexceptflag(fexcept_t *flags, int exceptions);
int fesetexceptflag(const fexcept_t *flags, int exceptions);
int fegetround(void);
int fesetround(int direction);
int fegetenv(fenv_t *environment);
int fesetenv(const fenv_t *environment);
int feholdexcept(fenv_t *environment);
int feupdateenv(const fenv_t *environment);
