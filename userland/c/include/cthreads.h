/* C Threads. The task ends when main returns, as on the Hurd; cthread_exit in main waits for all.
 */
#pragma once
#include <mach.h>
#include <machvm/threads.h>

typedef void *any_t;
typedef struct cthread *cthread_t;
typedef any_t (*cthread_fn_t)(any_t);
#define NO_CTHREAD ((cthread_t)0)

/* It aborts if there is no room for a thread, as it cannot say so. */
cthread_t cthread_fork(cthread_fn_t function, any_t argument);
any_t cthread_join(cthread_t thread);
void cthread_detach(cthread_t thread);
void cthread_exit(any_t result) __attribute__((__noreturn__));
void cthread_yield(void);
cthread_t cthread_self(void);
/* Those that have not ended, with main. */
int cthread_count(void);
/* The size of a new thread's stack; 0 is 256 KiB. */
extern vm_size_t cthread_stack_size;

void cthread_set_name(cthread_t thread, const char *name);
const char *cthread_name(cthread_t thread);
void cthread_set_data(cthread_t thread, any_t data);
any_t cthread_data(cthread_t thread);
#define cthread_set_ldata cthread_set_data
#define cthread_ldata cthread_data

typedef int cthread_key_t;
#define CTHREAD_KEY_INVALID (-1)
int cthread_keycreate(cthread_key_t *key);
int cthread_getspecific(cthread_key_t key, any_t *value);
int cthread_setspecific(cthread_key_t key, any_t value);

/* Each thread is one of the kernel's for good, and there is no limit on their number. */
#define cthread_init() ((void)0)
#define cthread_wire() ((void)0)
#define cthread_unwire() ((void)0)
#define cthread_limit() 0
#define cthread_kernel_limit() 0
#define cthread_set_limit(count) ((void)(count))
#define cthread_set_kernel_limit(count) ((void)(count))

#define MACHVM_NAMED(kind)                                                           \
  static __inline__ kind##_t kind##_alloc(void) {                                    \
    return (kind##_t)calloc(1, sizeof(struct kind));                                 \
  }                                                                                  \
  static __inline__ void kind##_free(kind##_t it) { free(it); }                      \
  static __inline__ void kind##_init(kind##_t it) { memset(it, 0, sizeof *it); }     \
  static __inline__ void kind##_set_name(kind##_t it, const char *name) { it->name = name; } \
  static __inline__ const char *kind##_name(kind##_t it) { return it->name ? it->name : "?"; }

typedef struct mutex {
  machvm_mutex_t lock;
  const char *name;
} *mutex_t;
#define MUTEX_INITIALIZER {MACHVM_MUTEX(0), 0}
MACHVM_NAMED(mutex)
void mutex_lock(mutex_t mutex);
int mutex_try_lock(mutex_t mutex);
void mutex_unlock(mutex_t mutex);
#define mutex_clear mutex_init

typedef struct condition {
  machvm_condition_t changes;
  const char *name;
} *condition_t;
#define CONDITION_INITIALIZER {0, 0}
MACHVM_NAMED(condition)
void condition_wait(condition_t condition, mutex_t mutex);
void condition_signal(condition_t condition);
void condition_broadcast(condition_t condition);
#define condition_clear condition_broadcast

typedef volatile int spin_lock_t;
#define SPIN_LOCK_INITIALIZER 0
#define spin_lock_init(lock) ((void)(*(lock) = 0))
#define spin_lock_locked(lock) (*(lock) != 0)
#define spin_try_lock(lock) (!__sync_lock_test_and_set(lock, 1))
#define spin_unlock(lock) __sync_lock_release(lock)
void spin_lock(spin_lock_t *lock);
