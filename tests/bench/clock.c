/* Prints two lines, a second apart by the guest's clock, for the host to time. */
#include "uptime.h"

static void probe(void) {
  show_in(10, "began", 0);
  for (u64 began = uptime(); uptime() - began < 1000000000;) {}
}
