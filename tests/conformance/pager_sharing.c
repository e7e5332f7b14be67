/* A pager's pages in children, messages and wired memory, and what the statistics count. */
#include "manual_pager.h"

static u32 counts[13], cache[2];
/* How the page-ins, page-outs, cached objects and cached pages have changed, a byte each. */
static u64 changes(void) {
  u32 before[] = {counts[7], counts[8], cache[0], cache[1]};
  CALL(self, 2030), memcpy(counts, &get32(&out, 1), sizeof counts);
  CALL(self, 4200), memcpy(cache, &get32(&out, 1), sizeof cache);
  return (u32)((u8)(counts[7] - before[0]) << 24 | (u8)(counts[8] - before[1]) << 16 |
               (u8)(cache[0] - before[2]) << 8 | (u8)(cache[1] - before[3]));
}
static void statistics(void) {
  changes();
  mapping at = fresh(0, COPY_DELAY);
  show("a new object", changes());
  start_job(store, at[0]), upcalls("a write"), supply(0, 3), outcome();
  show("three pages for one request", changes());
  lock(0, 1, RETURN_DIRTY, 0, NO_CHANGE), upcalls("a cleaning");
  show("it counts", changes());
  at[1][0] = 1, unmap(at), upcalls("the end");
  show("and so does that", changes());
}

static void children(void) {
  mapping at = fresh(0, COPY_DELAY);
  supply(0, 2), at[0][0] = 1;
  vm_inherit(self, at, PAGES * PAGE, COPY);
  port child = task_create(self, 1);
  at[0][0] = 2, at[1][0] = 3;
  show("a child's copy of a shared mapping", peek(child, (u64 *)at[0])), vm_deallocate(self, get64(&out, 1), PAGE);
  show("and of a clean page", peek(child, (u64 *)at[1])), vm_deallocate(self, get64(&out, 1), PAGE);
  lock(0, 2, RETURN_DIRTY, 0, NO_CHANGE), upcalls("the parent's writes still reach the pager");
  unmap(at), upcalls("the copy keeps the object");
  task_terminate(child), release(child), upcalls("until the child goes");
}

static void messages(void) {
  msg m;
  port mailbox = new_port();
  mapping at = fresh(0, COPY_DELAY);
  supply(1, 1);
  begin(&m, COPY_SEND, mailbox, 0, 1), item(&m, BYTE, 8, 2 * PAGE, LONGFORM, (u8 *)at[0] + 8);
  show("a message with absent pages is sent", tell(&m));
  at[1][0] = 5;
  receive(&m, mailbox, 0);
  mapping got = (mapping)(get64(&m, 0) & -PAGE);
  upcalls("and received, without a request");
  show("a page that changed meanwhile", got[1][0]);
  start_job(load, got[2]), upcalls("an absent one is asked for"), fail(2);
  show("and its error is the receiver's", outcome());

  port first = object, first_control = control;
  mapping other = fresh(0, COPY_DELAY);
  supply_from((u64 *)got[1], 4, 1, 0, 0, 0);
  show("one object's page supplied to another", other[4][0]);
  object = first, control = first_control;
  u64 *kept = pages(1);
  *kept = 6;
  begin(&m, COPY_SEND, control, 0, 2093), put(&m, INT64, 5 * PAGE), item(&m, BYTE, 8, PAGE, LONGFORM, kept);
  put(&m, INT32, 0), put(&m, BOOL, 0), put(&m, MAKE_ONCE, 0), tell(&m);
  *(volatile u64 *)kept = 7, at[5][1] = 8;
  show("a page that the pager keeps is a copy", at[5][0] << 4 | kept[1]);
  about(&m, 2044, 5, 1), put(&m, INT32, RETURN_NONE), put(&m, BOOL, 0), put(&m, INT32, 0);
  put(&m, COPY_SEND, mailbox), tell(&m);
  show("an answer to a send right", next_id(mailbox, 100));
}

static u64 wire(u64 at) {
  msg m;
  begin(&m, COPY_SEND | MAKE_ONCE << 8, host_priv, reply_port(), 2636), put(&m, COPY_SEND, self);
  put(&m, INT64, at), put(&m, INT64, PAGE), put(&m, INT32, READ);
  return OR_ERROR(mach_msg(&m, SEND | RCV, m.size, sizeof m, m.local, 0, 0), get32(&m, 0));
}
/* GNU Mach keeps the task's map locked from here on, so the page cannot be supplied. */
static void wiring(void) { start_job(wire, fresh(0, COPY_DELAY)[1]), upcalls("vm_wire"); }

static void probe(void) { statistics(), children(), messages(), wiring(); }
