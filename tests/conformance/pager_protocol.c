/* What a pager is told, message by message: supplies, locks, precious pages, caching and the end. */
#include "manual_pager.h"

static u64 attributes(void) {
  return OR_ERROR(CALL(control, 2040), get32(&out, 1) << 8 | get32(&out, 2) << 4 | get32(&out, 3));
}
static void change(int may_cache, int strategy) {
  msg m;
  begin(&m, COPY_SEND, control, 0, 2095);
  put(&m, BOOL, may_cache), put(&m, INT32, strategy), put(&m, MAKE_ONCE, object), tell(&m);
}
#define sync(to, page, count, flush, back) \
  CALL(to, 4208, INT64, page * PAGE, INT64, count * PAGE, BOOL, flush, BOOL, back, BOOL, 1)

static void starting(void) {
  object = new_port();
  mapping at = map(0);
  start_job(load, at[1]);
  upcalls("before it is ready");
  show("its attributes", attributes());
  ready(0, 9);
  show("after a bad strategy", attributes());
  ready(0, COPY_DELAY);
  upcalls("once it is ready");
  show("its attributes now", attributes());
  supply_from(0, 0, 3, 0, 0, object);
  show("the reader", outcome());
  upcalls("a supply of more than was asked");
  show("a page that was not asked for", at[2][0]);
  supply(5, 1), supply(3, 4);
  show("a supply that meets a page is taken up to there", at[4][0]);
  start_job(store, at[6]);
  upcalls("a write after that page");
  supply_from(0, 6, 1, 0x40, 0, object);
  upcalls("a supply with a bad lock");
  supply_from(0, 6, 1, WRITE, 0, 0);
  upcalls("a supply that is locked");
  lock(6, 1, RETURN_NONE, 0, 0);
  show("the writer", outcome());
  upcalls("the unlock");
  unmap(at);
  upcalls("the end");
  show("the control port's rights", type_of(self, control));
}

static void locking(void) {
  mapping at = fresh(0, COPY_DELAY);
  supply(0, 3), supply_from(0, 3, 2, 0, 1, 0), supply(5, 1);
  at[0][0] = 1, at[1][0] = 2, at[4][0] = 3, at[5][0] = 4;
  lock(0, PAGES, RETURN_DIRTY, 0, NO_CHANGE);
  upcalls("dirty pages");
  at[4][0] = 5;
  lock(0, PAGES, RETURN_ALL, 0, WRITE);
  upcalls("dirty and precious pages");
  show("a read under a write lock", at[0][0]);
  lock(0, 1, RETURN_NONE, 0, READ | WRITE);
  start_job(load, at[0]);
  upcalls("a read under a read lock");
  lock(0, 1, RETURN_NONE, 1, NO_CHANGE);
  upcalls("a flush instead of an unlock");
  supply(0, 1);
  show("the reader", outcome());
  unmap(at);
  upcalls("precious pages at the end");
}

/* On GNU Mach an object never ends once it has been synchronised, or a lock has been refused. */
static void synchronising(void) {
  mapping at = fresh(0, COPY_DELAY);
  supply(0, 3), supply_from(0, 3, 2, 0, 1, 0);
  lock(0, PAGES, RETURN_NONE, 0, 0x40);
  show("a bad lock loses its answer", next_id(object, 100));
  at[0][0] = 6;
  show("vm_object_sync", sync(name, 0, 4, 0, 1));
  upcalls("what it returns");
  show("on the control port", sync(control, 0, 1, 0, 1));
  show("vm_msync", CALL(self, 4209, INT64, (u64)at, INT64, PAGE, INT32, 2));
  show("with a flush", sync(name, 3, 1, 1, 1));
  upcalls("what that returns");
}

static void caching(void) {
  mapping at = fresh(1, COPY_DELAY);
  supply(0, 2), at[0][0] = 9;
  unmap(at);
  upcalls("unmapping what may be cached");
  at = map(0);
  show("its page is still there", at[0][0]);
  unmap(at);
  change(0, COPY_DELAY);
  upcalls("it may be cached no longer");

  unmap(fresh(1, COPY_DELAY));
  upcalls("a cached object without pages");
  at = fresh(1, COPY_DELAY), supply(0, 1), unmap(at);
  lock(0, 1, RETURN_ALL, 1, NO_CHANGE);
  upcalls("a cached object loses its last page");

  at = fresh(0, COPY_TEMPORARY), supply(0, 1), at[0][0] = 1;
  show("a temporary object's attributes", attributes());
  unmap(at);
  upcalls("its end");
}

static void failing(void) {
  msg m;
  mapping at = fresh(0, COPY_DELAY);
  start_job(load, at[1]), upcalls("a request"), fail(1);
  show("an error", outcome());
  start_job(load, at[1]), upcalls("it is asked again");
  about(&m, 2039, 1, 4), tell(&m);
  show("unavailable", outcome());
  start_job(load, at[2]), upcalls("which did not cover a page that was not asked for"), supply(2, 1);
  show("that page", outcome());
  at[2][0] = 3;
  begin(&m, COPY_SEND, control, 0, 2092), put(&m, INT32, 5), tell(&m);
  upcalls("memory_object_destroy");
  show("a resident page after it", at[2][0]);
  start_job(load, at[4]);
  show("an absent one", outcome());

  at = fresh(0, COPY_DELAY), supply(0, 1);
  start_job(load, at[1]), upcalls("a request to a pager that dies"), destroy(object);
  show("its client", outcome());
  show("a resident page after that", at[0][0]);
  show("the control port after that", type_of(self, control));
}

static void default_manager(void) {
  port first = new_port(), second = new_port();
#define set_manager(host, to) OR_ERROR(CALL(host, 2041, COPY_SEND, to), get32(&out, 1))
  show("no default pager", set_manager(host_priv, 0));
  show("without privilege", set_manager(host_self(), first));
  show("the first", set_manager(host_priv, first));
  show("null asks for it", set_manager(host_priv, 0) == first);
  show("the second gets the first", set_manager(host_priv, second) == first);
}

/* GNU Mach uses this answer's right twice, and does not survive a second receive. */
static void present(void) {
  fresh(0, COPY_DELAY), supply(2, 1), supply_from(0, 0, 4, 0, 0, object);
  show("the answer to a supply that meets a page", OR_ERROR(receive(&in, object, 3000), get32(&in, 3)));
  show("and where", get64(&in, 4));
}

static void probe(void) {
  starting(), locking(), synchronising(), caching(), failing(), default_manager(), present();
}
