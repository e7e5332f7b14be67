/* <fenv.h>. A flag counts as raised if the x87 or SSE has it, and is set in SSE's register. */
#include "../internal.h"

#include <fenv.h>

/* SSE's register has the x87's masks and rounding direction, further up. */
enum { SSE_MASKS = 7, SSE_ROUNDING = 3 };

PUBLIC int fegetenv(fenv_t *it) {
  __asm__ volatile("fnstenv %0; fldenv %0; stmxcsr %1" : "=m"(*it), "=m"(it->sse));
  return 0;
}

PUBLIC int fesetenv(const fenv_t *it) {
  static const fenv_t initial = {.control = 0x37f, .rest = {0xffff}, .sse = 0x1f80};
  if (it == FE_DFL_ENV) it = &initial;
  __asm__ volatile("fldenv %0; ldmxcsr %1" : : "m"(*it), "m"(it->sse));
  return 0;
}

static fenv_t present_environment(void) {
  fenv_t it;
  fegetenv(&it);
  return it;
}

PUBLIC int fetestexcept(int exceptions) {
  fenv_t it = present_environment();
  return (it.status | it.sse) & exceptions & FE_ALL_EXCEPT;
}

PUBLIC int fegetexceptflag(fexcept_t *flags, int exceptions) {
  *flags = fetestexcept(exceptions);
  return 0;
}

PUBLIC int fesetexceptflag(const fexcept_t *flags, int exceptions) {
  fenv_t it = present_environment();
  exceptions &= FE_ALL_EXCEPT;
  it.status &= ~exceptions;
  it.sse = (it.sse & ~exceptions) | (*flags & exceptions);
  return fesetenv(&it);
}

PUBLIC int feclearexcept(int exceptions) { return fesetexceptflag(&(fexcept_t){0}, exceptions); }
PUBLIC int feraiseexcept(int exceptions) { return fesetexceptflag(&(fexcept_t){-1}, exceptions); }
PUBLIC int fegetround(void) { return present_environment().control & FPC_RC; }

PUBLIC int fesetround(int direction) {
  if (direction & ~FPC_RC) return -1;
  fenv_t it = present_environment();
  it.control = (it.control & ~FPC_RC) | direction;
  it.sse = (it.sse & ~(FPC_RC << SSE_ROUNDING)) | direction << SSE_ROUNDING;
  return fesetenv(&it);
}

PUBLIC int feholdexcept(fenv_t *saved) {
  fenv_t it = *saved = present_environment();
  it.control |= FE_ALL_EXCEPT, it.sse |= FE_ALL_EXCEPT << SSE_MASKS;
  fesetenv(&it);
  return feclearexcept(FE_ALL_EXCEPT);
}

PUBLIC int feupdateenv(const fenv_t *saved) {
  int raised = fetestexcept(FE_ALL_EXCEPT);
  fesetenv(saved);
  return feraiseexcept(raised);
}
