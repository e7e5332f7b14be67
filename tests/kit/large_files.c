/* Writes one word to each page of a file that is larger than the machine's memory, and reads them
 * back. The file is a child's object, or with the argument `disk` a mapping of hd0. The other
 * argument is the master device port. */
#include <mach.h>
#include <mach/memory_object_server.h>

enum { PAGES = 4096 };
static long file[PAGES];

kern_return_t memory_object_init(mach_port_t object, mach_port_t control, mach_port_t name,
                                 vm_size_t page_size) {
  return memory_object_ready(control, FALSE, MEMORY_OBJECT_COPY_DELAY);
}

kern_return_t memory_object_data_request(mach_port_t object, mach_port_t control,
                                         vm_offset_t offset, vm_size_t size, vm_prot_t access) {
  vm_address_t page = 0;
  if (vm_allocate(mach_task_self(), &page, size, TRUE)) abort();
  *(long *)page = file[atop(offset)];
  return memory_object_data_supply(control, offset, page, size, TRUE, VM_PROT_NONE, FALSE, 0);
}

kern_return_t memory_object_data_return(mach_port_t object, mach_port_t control, vm_offset_t offset,
                                        vm_offset_t data, mach_msg_type_number_t size,
                                        boolean_t dirty, boolean_t kernel_copy) {
  file[atop(offset)] = *(long *)data;
  return vm_deallocate(mach_task_self(), data, size);
}

static void serve(void *object) { mach_msg_server(memory_object_server, 0, (uintptr_t)object); }

static void check(kern_return_t code) {
  if (code) mach_error("failed:", code), exit(1);
}

static mach_port_t start_pager(void) {
  enum { NAME = 1000 };
  mach_port_t object = mach_reply_port(), child;
  check(mach_port_insert_right(mach_task_self(), object, object, MACH_MSG_TYPE_MAKE_SEND));
  check(task_create(mach_task_self(), TRUE, &child));
  check(mach_port_insert_right(child, NAME, object, MACH_MSG_TYPE_MOVE_RECEIVE));
  check(mach_thread_start(child, serve, (void *)NAME, 0, NULL));
  return object;
}

int main(int count, char **words) {
  mach_port_t object, disk;
  if (count > 2) {
    check(device_open(atoi(words[1]), D_READ | D_WRITE, "hd0", &disk));
    check(device_map(disk, VM_PROT_DEFAULT, 0, ptoa(PAGES), &object, 0));
  } else {
    object = start_pager();
  }
  vm_address_t start = 0;
  check(vm_map(mach_task_self(), &start, ptoa(PAGES), 0, TRUE, object, 0, FALSE, VM_PROT_DEFAULT,
               VM_PROT_DEFAULT, VM_INHERIT_NONE));
  long right = 0;
  for (long page = 0; page < PAGES; page++) *(volatile long *)(start + ptoa(page)) = page + 1;
  for (long page = 0; page < PAGES; page++) right += *(long *)(start + ptoa(page)) == page + 1;
  /* This one is still only in memory when the machine ends. */
  *(volatile long *)(start + ptoa(PAGES - 1)) = -1;

  vm_statistics_data_t counts;
  check(vm_statistics(mach_task_self(), &counts));
  printf("%ld pages are right; most were paged out: %d, and in again: %d\n", right,
         counts.pageouts > PAGES / 2, counts.pageins > PAGES * 3 / 2);
  return 0;
}
