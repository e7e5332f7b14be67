/* C Threads, and POSIX's and ISO C's threads over them. Each is a thread of the kernel's, and
 * sleeps in gsync_wait. A program that asks which thread it is gets thread-local variables. */
#include "../internal.h"

#include <cthreads.h>
#include <setjmp.h>
#include <threads.h>

/* Sleeps while a word has a value. Returns false if the deadline, which may be null, has passed. */
static bool sleep_on(unsigned int *word, unsigned int value, const struct timespec *deadline) {
  long left = 0;
  if (deadline) {
    long seconds = deadline->tv_sec < 0 ? 0 : smaller(deadline->tv_sec, UINT_MAX);
    left = seconds * BILLION + deadline->tv_nsec - read_clock(CLOCK_REALTIME);
    if (left <= 0) return false;
  }
  gsync_wait(mach_task_self(), (vm_address_t)word, value, 0, smaller(left / 1000000 + 1, INT_MAX),
             deadline ? GSYNC_TIMED : 0);
  return true;
}

static void wake(unsigned int *word, bool all) {
  gsync_wake(mach_task_self(), (vm_address_t)word, 0, all ? GSYNC_BROADCAST : 0);
}

enum { FREE, HELD, WANTED };

static bool try_word(unsigned int *state) {
  return __sync_bool_compare_and_swap(state, FREE, HELD);
}

static int lock_word(unsigned int *state, const struct timespec *deadline) {
  if (try_word(state)) return 0;
  while (__atomic_exchange_n(state, WANTED, __ATOMIC_ACQUIRE) != FREE)
    if (!sleep_on(state, WANTED, deadline)) return ETIMEDOUT;
  return 0;
}

static void unlock_word(unsigned int *state) {
  if (__atomic_exchange_n(state, FREE, __ATOMIC_RELEASE) == WANTED) wake(state, false);
}

static int await_signal(machvm_condition_t *changes, unsigned int *lock,
                        const struct timespec *deadline) {
  unsigned int seen = __atomic_or_fetch(changes, 1, __ATOMIC_SEQ_CST);
  unlock_word(lock);
  bool is_in_time = true;
  while (is_in_time && __atomic_load_n(changes, __ATOMIC_ACQUIRE) == seen)
    is_in_time = sleep_on(changes, seen, deadline);
  lock_word(lock, NULL);
  return is_in_time ? 0 : ETIMEDOUT;
}

static int send_signal(machvm_condition_t *changes, bool all) {
  if (__atomic_add_fetch(changes, 2, __ATOMIC_SEQ_CST) & 1) wake(changes, all);
  return 0;
}

PUBLIC void mutex_lock(mutex_t mutex) { lock_word(&mutex->lock.state, NULL); }
PUBLIC int mutex_try_lock(mutex_t mutex) { return try_word(&mutex->lock.state); }
PUBLIC void mutex_unlock(mutex_t mutex) { unlock_word(&mutex->lock.state); }
PUBLIC void condition_signal(condition_t condition) { send_signal(&condition->changes, false); }
PUBLIC void condition_broadcast(condition_t condition) { send_signal(&condition->changes, true); }
PUBLIC void condition_wait(condition_t condition, mutex_t mutex) {
  await_signal(&condition->changes, &mutex->lock.state, NULL);
}

PUBLIC void cthread_yield(void) { swtch_pri(0); }
PUBLIC int sched_yield(void) { return swtch_pri(0), 0; }

PUBLIC void spin_lock(spin_lock_t *lock) {
  while (!spin_try_lock(lock)) swtch_pri(0);
}

struct cthread {
  cthread_fn_t function;
  any_t argument, result, data;
  const char *name;
  unsigned int is_running;
  /* The thread itself, and whoever may join it. The last frees this. */
  unsigned int holders;
  jmp_buf end;
  /* A value counts only if it was set for the key's present use. */
  struct {
    any_t value;
    unsigned int use;
  } specific[PTHREAD_KEYS_MAX];
};

/* `use` is odd while the key exists. */
static struct key {
  unsigned int use;
  void (*destructor)(void *);
} keys[PTHREAD_KEYS_MAX];

static _Thread_local cthread_t current;
/* For main, and for a thread of mach_thread_start. */
static _Thread_local struct cthread adopted;

static cthread_t this_thread(void) { return current ? current : &adopted; }

static any_t specific_value(unsigned int key) {
  if (key >= PTHREAD_KEYS_MAX || this_thread()->specific[key].use != keys[key].use) return NULL;
  return this_thread()->specific[key].value;
}

static int set_specific_value(unsigned int key, const void *value) {
  if (key >= PTHREAD_KEYS_MAX || !(keys[key].use & 1)) return EINVAL;
  this_thread()->specific[key].value = (any_t)value;
  this_thread()->specific[key].use = keys[key].use;
  return 0;
}

static int create_key(int *key, void (*destructor)(void *)) {
  for (*key = 0; *key < PTHREAD_KEYS_MAX; ++*key)
    if (!(__atomic_fetch_or(&keys[*key].use, 1, __ATOMIC_ACQ_REL) & 1))
      return keys[*key].destructor = destructor, 0;
  return EAGAIN;
}

static void destroy_specific_values(void) {
  for (size_t i = 0; i < TSS_DTOR_ITERATIONS * PTHREAD_KEYS_MAX; i++) {
    size_t key = i % PTHREAD_KEYS_MAX;
    any_t value = specific_value(key);
    if (value && keys[key].destructor) set_specific_value(key, NULL), keys[key].destructor(value);
  }
}

static int let_go(cthread_t thread) {
  if (thread->function && !__atomic_sub_fetch(&thread->holders, 1, __ATOMIC_ACQ_REL)) free(thread);
  return 0;
}

static void count_down(unsigned int *count) {
  if (!__atomic_sub_fetch(count, 1, __ATOMIC_ACQ_REL)) wake(count, true);
}

static void await_none(unsigned int *count) {
  for (unsigned int seen; (seen = __atomic_load_n(count, __ATOMIC_ACQUIRE));)
    sleep_on(count, seen, NULL);
}

static void count_as_ended(cthread_t thread) {
  count_down(&machvm_threads);
  count_down(&thread->is_running);
  let_go(thread);
}

static void run_thread(void *argument) {
  current = argument;
  if (!setjmp(current->end)) current->result = current->function(current->argument);
  destroy_specific_values();
  count_as_ended(current);
}

/* Sets `*started` before the thread runs. */
static int start_thread(cthread_t *started, cthread_fn_t function, any_t argument,
                        size_t stack_size) {
  cthread_t thread = *started = calloc(1, sizeof *thread);
  if (!thread) return EAGAIN;
  thread->function = function, thread->argument = argument;
  thread->is_running = 1, thread->holders = 2;
  __atomic_add_fetch(&machvm_threads, 1, __ATOMIC_ACQ_REL);
  if (!mach_thread_start(mach_task_self(), run_thread, thread, stack_size, NULL)) return 0;
  count_as_ended(thread), let_go(thread);
  return EAGAIN;
}

static any_t join_thread(cthread_t thread) {
  await_none(&thread->is_running);
  any_t result = thread->result;
  let_go(thread);
  return result;
}

static __attribute__((noreturn)) void end_thread(any_t result, int status) {
  this_thread()->result = result;
  if (current) longjmp(current->end, 1);
  destroy_specific_values();
  await_none(&machvm_threads);
  exit(status);
}

PUBLIC vm_size_t cthread_stack_size;

PUBLIC cthread_t cthread_fork(cthread_fn_t function, any_t argument) {
  cthread_t thread;
  if (!start_thread(&thread, function, argument, cthread_stack_size)) return thread;
  fputs("cthread_fork: there is no room for another thread\n", stderr);
  abort();
}

PUBLIC any_t cthread_join(cthread_t thread) { return join_thread(thread); }
PUBLIC void cthread_detach(cthread_t thread) { let_go(thread); }
PUBLIC void cthread_exit(any_t result) { end_thread(result, (intptr_t)result); }
PUBLIC cthread_t cthread_self(void) { return this_thread(); }
PUBLIC int cthread_count(void) { return machvm_threads + 1; }
PUBLIC void cthread_set_name(cthread_t thread, const char *name) { thread->name = name; }
PUBLIC const char *cthread_name(cthread_t thread) {
  return thread->name ? thread->name : thread->function ? "?" : "main";
}
PUBLIC void cthread_set_data(cthread_t thread, any_t data) { thread->data = data; }
PUBLIC any_t cthread_data(cthread_t thread) { return thread->data; }
PUBLIC int cthread_keycreate(cthread_key_t *key) { return -!!create_key(key, NULL); }
PUBLIC int cthread_setspecific(cthread_key_t key, any_t value) {
  return -!!set_specific_value(key, value);
}
PUBLIC int cthread_getspecific(cthread_key_t key, any_t *value) {
  *value = specific_value(key);
  return -!!set_specific_value(key, *value);
}

PUBLIC int pthread_attr_init(pthread_attr_t *it) { return *it = (pthread_attr_t){0}, 0; }
PUBLIC int pthread_attr_destroy(pthread_attr_t *it) { return pthread_attr_init(it); }
PUBLIC int pthread_attr_setstacksize(pthread_attr_t *it, size_t size) {
  return it->stack_size = size, 0;
}
PUBLIC int pthread_attr_setdetachstate(pthread_attr_t *it, int state) {
  return it->detach_state = state, 0;
}

PUBLIC int pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                          void *(*function)(void *), void *argument) {
  pthread_attr_t given = attributes ? *attributes : (pthread_attr_t){0};
  int error = start_thread(thread, function, argument, given.stack_size);
  return !error && given.detach_state == PTHREAD_CREATE_DETACHED ? let_go(*thread) : error;
}

PUBLIC int pthread_join(pthread_t thread, void **result) {
  if (thread == this_thread()) return EDEADLK;
  if (!thread->function) return EINVAL;
  any_t found = join_thread(thread);
  if (result) *result = found;
  return 0;
}

PUBLIC int pthread_detach(pthread_t thread) { return let_go(thread); }
PUBLIC void pthread_exit(void *result) { end_thread(result, 0); }
PUBLIC pthread_t pthread_self(void) { return this_thread(); }

PUBLIC int pthread_once(pthread_once_t *once, void (*function)(void)) {
  lock_word(&once->lock.state, NULL);
  if (!once->is_done) function(), once->is_done = true;
  unlock_word(&once->lock.state);
  return 0;
}

PUBLIC int pthread_mutexattr_init(pthread_mutexattr_t *it) { return *it = PTHREAD_MUTEX_DEFAULT; }
PUBLIC int pthread_mutexattr_destroy(pthread_mutexattr_t *it) { return pthread_mutexattr_init(it); }
PUBLIC int pthread_mutexattr_settype(pthread_mutexattr_t *it, int type) { return *it = type, 0; }

PUBLIC int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes) {
  *mutex = (machvm_mutex_t)MACHVM_MUTEX(attributes && *attributes == PTHREAD_MUTEX_RECURSIVE);
  return 0;
}

static int take_mutex(pthread_mutex_t *mutex, bool waits, const struct timespec *deadline) {
  if (mutex->is_recursive && mutex->owner == this_thread()) return mutex->depth++, 0;
  int error = waits ? lock_word(&mutex->state, deadline) : try_word(&mutex->state) ? 0 : EBUSY;
  if (!error && mutex->is_recursive) mutex->owner = this_thread();
  return error;
}

PUBLIC int pthread_mutex_destroy(pthread_mutex_t *mutex) { return mutex->state ? EBUSY : 0; }
PUBLIC int pthread_mutex_lock(pthread_mutex_t *mutex) { return take_mutex(mutex, true, NULL); }
PUBLIC int pthread_mutex_trylock(pthread_mutex_t *mutex) { return take_mutex(mutex, false, NULL); }
PUBLIC int pthread_mutex_timedlock(pthread_mutex_t *mutex, const struct timespec *deadline) {
  return take_mutex(mutex, true, deadline);
}

PUBLIC int pthread_mutex_unlock(pthread_mutex_t *mutex) {
  if (mutex->depth) return mutex->depth--, 0;
  mutex->owner = NULL;
  unlock_word(&mutex->state);
  return 0;
}

PUBLIC int pthread_cond_init(pthread_cond_t *condition, const pthread_condattr_t *attributes) {
  return (void)attributes, *condition = 0;
}
PUBLIC int pthread_cond_destroy(pthread_cond_t *condition) { return send_signal(condition, true); }
PUBLIC int pthread_cond_signal(pthread_cond_t *condition) { return send_signal(condition, false); }
PUBLIC int pthread_cond_broadcast(pthread_cond_t *condition) {
  return send_signal(condition, true);
}
PUBLIC int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
  return pthread_cond_timedwait(condition, mutex, NULL);
}

PUBLIC int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *deadline) {
  machvm_mutex_t held = *mutex;
  mutex->owner = NULL, mutex->depth = 0;
  int error = await_signal(condition, &mutex->state, deadline);
  mutex->owner = held.owner, mutex->depth = held.depth;
  return error;
}

PUBLIC int pthread_key_create(pthread_key_t *key, void (*destructor)(void *)) {
  return create_key(key, destructor);
}
PUBLIC int pthread_key_delete(pthread_key_t key) {
  return set_specific_value(key, NULL) ?: (keys[key].use++, 0);
}
PUBLIC void *pthread_getspecific(pthread_key_t key) { return specific_value(key); }
PUBLIC int pthread_setspecific(pthread_key_t key, const void *value) {
  return set_specific_value(key, value);
}

/* An int comes back in the low half of the register that a pointer would. */
PUBLIC int thrd_create(thrd_t *thread, thrd_start_t function, void *argument) {
  return machvm_thrd(start_thread(thread, (cthread_fn_t)(void (*)(void))function, argument, 0));
}

PUBLIC int thrd_join(thrd_t thread, int *result) {
  void *found;
  if (pthread_join(thread, &found)) return thrd_error;
  if (result) *result = (intptr_t)found;
  return thrd_success;
}

PUBLIC int mtx_init(mtx_t *mutex, int type) {
  return pthread_mutex_init(mutex, &(int){type & mtx_recursive ? PTHREAD_MUTEX_RECURSIVE : 0});
}
