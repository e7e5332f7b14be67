/* Copies of a pager's pages, its proxies and names, and the kernel's own accesses to absent pages. */
#include "manual_pager.h"

/* Whether it is shared, whether its name is the object's or another, and its offset in pages. */
static u64 region(port task, volatile void *at) {
  u32 failed = CALL(task, 2029, INT64, (u64)at);
  port named = get32(&out, 7);
  return OR_ERROR(failed, get32(&out, 6) << 12 | (named == name ? 1 : named ? 2 : 0) << 8 | get64(&out, 8) / PAGE);
}
static u64 proxy(port of, int maximum, u64 page, u64 count) {
  u64 zero = 0, start = page * PAGE, size = count * PAGE, right = of;
  request(self, 4010), put(&out, INT32, maximum), item(&out, COPY_SEND, 64, 1, INLINE, &right);
  item(&out, INT64, 64, 1, INLINE, &zero), item(&out, INT64, 64, 1, INLINE, &start);
  item(&out, INT64, 64, 1, INLINE, &size);
  return OR_ERROR(finish(), get32(&out, 1));
}

static void names(void) {
  mapping at = fresh(0, COPY_DELAY), part = (mapping)map_from(object, 2, 2, 0, SHARE);
  show("a shared mapping", region(self, part));
  show("a private one", region(self, (void *)map_from(object, 3, 2, 1, COPY)));
  port child = task_create(self, 1);
  show("after a child has shared it", region(self, part));
  show("in the child", region(child, part));
  task_terminate(child);
  show("its name cannot be mapped", map_from(name, 0, 1, 0, SHARE));
  show("nor its control port", map_from(control, 0, 1, 0, SHARE));
  show("nor a task's port", map_from(self, 0, 1, 0, SHARE));
  u64 *plain = (u64 *)0x500000000;
  CALL(self, 2021, INT64, (u64)plain, INT64, PAGE, BOOL, 0);
  show("untouched memory", region(self, plain));
  *(volatile u64 *)plain = 1;
  show("touched memory", region(self, plain));
  port anonymous = get32(&out, 7);
  show("its name cannot be mapped either", map_from(anonymous, 0, 1, 0, SHARE));

  supply(0, PAGES);
  port window = proxy(object, READ, 2, 3);
  mapping seen = (mapping)map_from(window, 1, 2, 0, SHARE), copy = (mapping)map_from(window, 0, 3, 1, COPY);
  show("through a proxy", seen[0][0]);
  show("which cannot be made writable", vm_protect(self, seen, PAGE, 0, READ | WRITE));
  show("past its end", map_from(window, 2, 2, 0, SHARE));
  copy[0][0] = 5;
  show("a private mapping of it can be written", copy[0][0] << 12 | at[2][0]);
  show("a proxy of a proxy", ((mapping)map_from(proxy(window, ALL, 2, 1), 0, 1, 0, SHARE))[0][0]);
  CALL(self, 4011, INT64, (u64)part[1], INT32, ALL, INT64, PAGE);
  ((mapping)map_from(get32(&out, 1), 0, 1, 0, SHARE))[0][0] = 6;
  show("a write through a region's proxy", at[3][0]);
  upcalls("none of that was news to the pager");
}

static void copies(void) {
  mapping at = fresh(0, COPY_DELAY), early = map(1);
  CALL(self, 2026, INT64, (u64)at, INT64, 4 * PAGE);
  mapping read = (mapping)get64(&out, 1), copied = (mapping)pages(2);
  show("vm_copy of absent pages", CALL(self, 2028, INT64, (u64)at[2], INT64, 2 * PAGE, INT64, (u64)copied));
  upcalls("copies ask for nothing");
  start_job(store, early[1]), upcalls("a private write reads"), supply_from(0, 1, 1, WRITE, 0, 0);
  show("and minds no write lock", outcome());
  supply(2, 2), at[2][0] = 1;
  mapping late = map(1);
  at[2][0] = 2, at[3][0] = 3;
  show("the first copy", early[2][0] << 12 | early[3][0]);
  show("the second", late[2][0] << 12 | late[3][0]);
  show("what vm_read gave", read[2][0]);
  show("what vm_copy gave", copied[1][0]);
  port child = task_create(self, 1);
  late[3][0] = 4;
  show("a child's copy of a copy", peek(child, (u64 *)late[3]));
  task_terminate(child);
  vm_inherit(self, late, PAGES * PAGE, SHARE), child = task_create(self, 1), late[2][0] = 5;
  show("a child that shares a copy", peek(child, (u64 *)late[2]) << 12 | at[2][0]);
}

static void eager(void) {
  mapping at = fresh(0, COPY_NONE);
  supply(0, 2);
  mapping copy = (mapping)map_from(object, 0, 2, 1, COPY);
  lock(0, 2, RETURN_NONE, 1, NO_CHANGE), upcalls("a flush");
  show("a copy that was made at once has its pages", copy[1][0]);
}

static port mailbox;
static u64 send_from(u64 at) { return mach_msg((void *)at, SEND, 32, 0, 0, 0, 0); }
static u64 receive_into(u64 at) { return mach_msg((void *)at, RCV, 0, 64, mailbox, 0, 0); }
static u64 call(msg *m) {
  m->local = reply_port();
  return OR_ERROR(mach_msg(m, SEND | RCV, m->size, sizeof *m, m->local, 0, 0), get32(m, 0));
}
static u64 write_to(u64 at) {
  static u64 data[PAGE / 8] __attribute__((aligned(PAGE))) = {0x55};
  msg m;
  begin(&m, COPY_SEND | MAKE_ONCE << 8, self, 0, 2027), put(&m, INT64, at), item(&m, BYTE, 8, PAGE, LONGFORM, data);
  return call(&m);
}
static u64 register_from(u64 at) {
  msg m;
  begin(&m, COPY_SEND | MAKE_ONCE << 8, self, 0, 2033), item(&m, COPY_SEND, 32, 1, LONGFORM, (void *)at);
  return call(&m);
}
static void accesses(void) {
  mapping at = fresh(0, COPY_DELAY);
  mailbox = new_port();
  u64 *page = pages(1);
  begin((msg *)page, COPY_SEND, mailbox, 0, 42);
  start_job(send_from, at[0]), upcalls("a send from an absent page"), supply_from(page, 0, 1, 0, 0, 0);
  show("it is sent", outcome());
  start_job(receive_into, at[1]), upcalls("a receive into one"), supply_from(0, 1, 1, WRITE, 0, 0);
  upcalls("which is locked"), lock(1, 1, RETURN_NONE, 0, 0);
  show("it is received", outcome() << 8 | ((msg *)at[1])->id);
  upcalls("the unlock");
  start_job(write_to, at[2]), upcalls("vm_write"), supply(2, 1);
  show("it is written", outcome());
  show("and is there", at[2][0]);
  page = pages(1), *page = mailbox;
  start_job(register_from, at[3]), upcalls("an array of rights"), supply_from(page, 3, 1, 0, 0, 0);
  show("it is registered", outcome());
  show("and is there too", ports_lookup(self)[0] == mailbox);
  start_job(send_from, at[5]), upcalls("a send from a failing page"), fail(5);
  show("it fails", outcome());
  start_job(write_to, at[6]), upcalls("vm_write to one"), fail(6);
  show("that fails", outcome());

  port thread = start_job(load, at[7]);
  upcalls("a thread that waits");
  show("can be suspended", CALL(thread, 2062));
  show("and aborted", CALL(thread, 2064));
  show("and resumed", CALL(thread, 2063));
  show("and still waits", blocked());
  supply(7, 1);
  show("until its page comes", outcome());
}

static void probe(void) { names(), copies(), eager(), accesses(); }
