/* What C++ without exceptions and without its library calls. */
#include "../internal.h"

PUBLIC void *__dso_handle;

/* operator new, which cannot throw, and operator delete; then their forms for arrays and sizes. */
PUBLIC void *_Znwm(size_t size) {
  void *memory = malloc(size);
  if (!memory) perror("new"), abort();
  return memory;
}
PUBLIC void _ZdlPv(void *memory) { free(memory); }
PUBLIC void *_Znam(size_t size) { return _Znwm(size); }
PUBLIC void _ZdaPv(void *memory) { _ZdlPv(memory); }
PUBLIC void _ZdlPvm(void *memory, size_t size) { (void)size, _ZdlPv(memory); }
PUBLIC void _ZdaPvm(void *memory, size_t size) { (void)size, _ZdaPv(memory); }

/* The guard of a local static variable: whether it is ready, and a lock. */
PUBLIC int __cxa_guard_acquire(unsigned int guard[2]) {
  lock_word(&guard[1], NULL);
  return guard[0] ? (unlock_word(&guard[1]), 0) : 1;
}
PUBLIC void __cxa_guard_release(unsigned int guard[2]) { guard[0] = 1, unlock_word(&guard[1]); }
PUBLIC void __cxa_guard_abort(unsigned int guard[2]) { unlock_word(&guard[1]); }

/* A program that throws does not link, so nothing unwinds. */
PUBLIC void __gxx_personality_v0(void) { abort(); }
PUBLIC void _Unwind_Resume(void) { abort(); }
PUBLIC void __cxa_pure_virtual(void) { abort(); }
PUBLIC void __cxa_throw_bad_array_new_length(void) { abort(); }
