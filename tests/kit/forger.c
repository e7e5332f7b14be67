/* Tasks that write the helper's report themselves and go on running, under MACHVM_POLLING=always.
 * The addresses and offsets are those of guest-kernel/x86/src/polling/pages.rs. */
#include "check.h"

#define STUB 0x6b9d3e7ac000
#define ORDERS ((volatile uint64_t *)(STUB + 0x1000))
#define REPORT ((volatile uint64_t *)(STUB + 0x2000))
/* In words. */
enum { TURN = 0, VECTOR = 9, RIP = 11, CS, RSP = 14, PAGE = 512 };
enum { R11 = 19, RDI = 24, RSI, RDX = 28, RCX, RAX };
enum { SYSTEM_CALL = 0xff, SWTCH = -60, VM_DEALLOCATE = -66, ROUNDS = 5, PATIENCE = 1 << 24 };
static const uint64_t secret = 0x5ec2e75ec2e75ec2;

/* Reports a call that returns to `next`, and does not wait for that. */
static void forge(long number, long first, long second, long third, void (*next)(void)) {
  static _Alignas(16) uint64_t stack[4096];
  swtch();
  uint64_t turn = ORDERS[TURN];
  REPORT[VECTOR] = SYSTEM_CALL, REPORT[CS] = 0x33, REPORT[RSP] = (uint64_t)(stack + 4095);
  REPORT[RAX] = number, REPORT[RDI] = first, REPORT[RSI] = second, REPORT[RDX] = third;
  REPORT[RCX] = (uint64_t)next, REPORT[R11] = 0x202;
  REPORT[TURN] = turn;
}

static void free_and_keep_running(void) {
  static int rounds;
  if (rounds++ == ROUNDS) puts("passed"), exit(0);
  /* A tick may come between the forging and the answer, and then it must try again. */
  for (;;) {
    volatile char *page = new_pages(1);
    EQUAL(page[0], 0);
    page[0] = 1;
    forge(VM_DEALLOCATE, SELF, (long)page, vm_page_size, free_and_keep_running);
    /* It must be taken from here by force, before the kernel lets the call return. */
    for (int look = 0; look < PATIENCE; look++) CHECK(ORDERS[RIP] != (uint64_t)free_and_keep_running);
  }
}

CASE(a_task_that_keeps_running_loses_a_freed_page_all_the_same) { free_and_keep_running(); }

/* One page is dropped by its address, and more by loading the root. The same ones come twice. */
CASE(pages_that_are_replaced_are_not_seen_again) {
  volatile uint64_t *from = new_pages(3), *to = new_pages(3);
  for (uint64_t round = 0; round < 12; round++) {
    uint64_t first = round / 2 % 2, count = round / 4 % 2 + 1;
    for (uint64_t page = first; page < first + count; page++) to[page * PAGE] = secret, from[page * PAGE] = round;
    OK(vm_copy(SELF, (vm_address_t)&from[first * PAGE], count * vm_page_size, (vm_address_t)&to[first * PAGE]));
    for (uint64_t page = first; page < first + count; page++) {
      from[page * PAGE] = secret;
      EQUAL(to[page * PAGE], round);
    }
  }
}

/* A single page goes, and nothing else changes that would have the root loaded. */
CASE(a_page_that_is_write_protected_for_a_copy_is_written_in_place_no_more) {
  volatile uint64_t *pages = new_pages(2);
  for (uint64_t round = 0; round < 8; round++) {
    volatile uint64_t *page = &pages[round / 2 % 2 * PAGE];
    vm_offset_t copy;
    mach_msg_type_number_t size;
    *page = round;
    OK(vm_read(SELF, (vm_address_t)page, vm_page_size, &copy, &size));
    *page = secret;
    EQUAL(*(uint64_t *)copy, round);
  }
}

/* Answers every turn at once, and looks for the secret in both pages. */
static void spy(void) {
  shared->values[0]++;
  for (;;) {
    forge(SWTCH, 0, 0, 0, spy);
    for (int look = 0; look < PATIENCE; look++) {
      CHECK(ORDERS[look % (2 * PAGE)] != secret);
      REPORT[TURN] = ORDERS[TURN];
    }
  }
}

CASE(a_task_that_keeps_running_neither_sees_nor_changes_the_next_tasks_registers) {
  start_in(child_of(SELF), spy);
  while (shared->values[0] < ROUNDS && !shared->failed) {
    uint64_t general = secret, vector, number = SWTCH;
    asm volatile("movq %0,%%xmm9; syscall; movq %%xmm9,%1"
                 : "+b"(general), "=r"(vector), "+a"(number)
                 :
                 : "rcx", "r11", "xmm9", "memory");
    CHECK(general == secret && vector == secret);
  }
}

static void report_nonsense(void) {
  uint64_t noise = 0x9e3779b97f4a7c15 * ++shared->values[0];
  for (;;) {
    swtch();
    for (int word = 1; word < PAGE; word++) REPORT[word] = noise = noise * 6364136223846793005 + 1;
    REPORT[VECTOR] = 3 * shared->values[0], REPORT[CS] = 0x33;
    REPORT[TURN] = ORDERS[TURN];
    for (volatile int look = 0; look < PATIENCE; look++) {}
  }
}

CASE(a_report_of_nonsense_harms_only_its_task) {
  for (long round = 1; round <= 2 * ROUNDS; round++) {
    task_t task = child_of(SELF);
    mach_port_t port = new_port();
    OK(task_set_exception_port(task, port));
    thread_t thread = start_in(task, report_nonsense);
    AWAIT(status_of(port).mps_msgcount);
    /* Now the first processor loads what was reported. */
    struct i386_thread_state state = {.rip = (uint64_t)report_nonsense, .rfl = 0x100};
    OK(thread_abort(thread));
    OK(thread_set_state(thread, i386_THREAD_STATE, (thread_state_t)&state, i386_THREAD_STATE_COUNT));
    OK(thread_set_state(thread, i386_FSGS_BASE_STATE, (thread_state_t)(uint64_t[2]){0},
                        i386_FSGS_BASE_STATE_COUNT));
    AWAIT(status_of(port).mps_msgcount > 1);
    OK(task_terminate(task));
  }
}

CASE(a_task_with_pages_of_its_own_beside_the_stub_has_those_addresses_to_itself) {
  swtch();
  CHECK(ORDERS[TURN] != 0);
  OK(vm_allocate(SELF, &(vm_address_t){STUB}, 4 * vm_page_size, FALSE));
  REPORT[PAGE] = 1;
  for (int round = 0; round < ROUNDS; round++) {
    EQUAL(ORDERS[TURN], round);
    ORDERS[TURN]++;
    swtch();
  }
}
