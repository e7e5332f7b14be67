/* A pager that the probe works by hand, while other threads touch its object. */
#include "probe.h"

enum { READ = 1, WRITE = 2, ALL = 7, NO_CHANGE = 8, PAGES = 8 };
enum { RETURN_NONE, RETURN_DIRTY, RETURN_ALL };
enum { COPY_NONE, COPY_CALL, COPY_DELAY, COPY_TEMPORARY };
#define BLOCKED 0xb10ced

static port object, control, name;
static msg in;
typedef volatile u64 (*mapping)[PAGE / 8];

static u32 tell(msg *m) { return mach_msg(m, SEND, m->size, 0, 0, 0, 0); }
static u64 map_from(port from, u64 page, u64 count, int copy, int inheritance) {
  return OR_ERROR(CALL(self, 2089, INT64, 0, INT64, count * PAGE, INT64, 0, BOOL, 1, COPY_SEND, from, INT64, page * PAGE,
                       BOOL, copy, INT32, READ | WRITE, INT32, ALL, INT32, inheritance), get64(&out, 1));
}
#define map(copy) ((mapping)map_from(object, 0, PAGES, copy, copy ? COPY : SHARE))
#define unmap(at) vm_deallocate(self, at, PAGES * PAGE)

/* Shows each upcall that comes, as 0xIIPPSSAB: the id less 2200, the page, the size in pages, and
 * the access, the result or the two flags. Then zero. */
static void upcalls(const char *what) {
  for (u32 wait = 150; !receive(&in, object, wait); wait = 60) {
    u64 value = (u64)(in.id - 2200) << 24;
    if (in.id == 2200) control = get32(&in, 0), name = get32(&in, 1), value |= get64(&in, 2) / PAGE << 8;
    else if (in.id == 2201) value |= (get32(&in, 0) == control) << 4 | (get32(&in, 1) == name);
    else if (in.id == 2209) value |= get32(&in, 0) << 4 | get32(&in, 1);
    else if (in.id == 2208)
      value |= get64(&in, 1) / PAGE << 16 | nth(&in, 2)[1] / PAGE << 8 | get32(&in, 3) << 4 | get32(&in, 4);
    else value |= get64(&in, 1) / PAGE << 16 | get64(&in, 2) / PAGE << 8 | (in.id == 2206 ? 0 : get32(&in, 3));
    show(what, value);
    if (in.id == 2207) show("  up to page", get64(&in, 4) / PAGE);
    if (in.id == 2208) show("  starting with", *(u64 *)get64(&in, 2));
  }
  show(what, 0);
}
static void ready(int may_cache, int strategy) {
  msg m;
  begin(&m, COPY_SEND, control, 0, 2094), put(&m, BOOL, may_cache), put(&m, INT32, strategy), tell(&m);
}
/* A new object with one shared mapping. */
static mapping fresh(int may_cache, int strategy) {
  object = new_port();
  mapping at = map(0);
  receive(&in, object, 3000), control = get32(&in, 0), name = get32(&in, 1);
  ready(may_cache, strategy);
  return at;
}
static void about(msg *m, int id, u64 page, u64 count) {
  begin(m, COPY_SEND, control, 0, id), put(m, INT64, page * PAGE), put(m, INT64, count * PAGE);
}
/* Page n starts with the word 0x100 + n, unless `from` is given. */
static void supply_from(u64 *from, u64 page, u64 count, int lock, int precious, port answer) {
  msg m;
  u64 *data = from ? from : pages(count);
  for (u64 n = 0; !from && n < count; n++) data[n * PAGE / 8] = 0x100 + page + n;
  begin(&m, COPY_SEND, control, 0, 2093);
  put(&m, INT64, page * PAGE), item(&m, BYTE, 8, count * PAGE, LONGFORM | DEALLOCATE, data);
  put(&m, INT32, lock), put(&m, BOOL, precious), put(&m, MAKE_ONCE, answer), tell(&m);
}
#define supply(page, count) supply_from(0, page, count, 0, 0, 0)
static void lock(u64 page, u64 count, int returning, int flush, int value) {
  msg m;
  about(&m, 2044, page, count);
  put(&m, INT32, returning), put(&m, BOOL, flush), put(&m, INT32, value), put(&m, MAKE_ONCE, object), tell(&m);
}
static void fail(u64 page) {
  msg m;
  about(&m, 2090, page, 1), put(&m, INT32, 5), tell(&m);
}

/* A job runs on a thread of its own, and `outcome` gives its result or its exception's code. */
static port results;
static u64 (*volatile job)(u64);
static void work(u64 argument) {
  msg m;
  u64 result = job(argument);
  begin(&m, COPY_SEND, results, 0, 1), put(&m, INT64, result), tell(&m);
  park();
}
static port start_job(u64 (*what)(u64), volatile void *argument) {
  if (!results) results = new_port(), set_special(self, EXCEPTION_PORT, results);
  job = what;
  return spawn(self, work, (u64)argument, new_stack());
}
static u64 outcome_within(u32 ms) {
  msg m;
  return receive(&m, results, ms) ? BLOCKED : m.id == 1 ? get64(&m, 0) : 0xe00000000ul | get32(&m, 3);
}
#define outcome() outcome_within(3000)
#define blocked() outcome_within(100)
static u64 load(u64 at) { return *(volatile u64 *)at; }
static u64 store(u64 at) { return *(volatile u64 *)at = 0x77; }
