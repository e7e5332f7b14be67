/* Touches pages so far apart that each needs a page table, and the kernel's pages grow by tens of
 * mebibytes. */
#include <mach.h>

enum { PAGES = 600 };

static vm_address_t place(long index) { return (16 + index) << 30; }

int main(void) {
  for (long index = 0; index < PAGES; index++) {
    if (vm_allocate(mach_task_self(), &(vm_address_t){place(index)}, vm_page_size, FALSE)) return 1;
    *(volatile long *)place(index) = index;
  }
  for (long index = 0; index < PAGES; index++)
    if (*(volatile long *)place(index) != index) return 2;
  return 0;
}
