/* The core of POSIX's threads, over C Threads. */
#pragma once
#include <machvm/threads.h>
#include <sched.h>
#include <time.h>

typedef struct cthread *pthread_t;
typedef struct {
  size_t stack_size;
  int detach_state;
} pthread_attr_t;
typedef machvm_mutex_t pthread_mutex_t;
typedef machvm_condition_t pthread_cond_t;
typedef int pthread_mutexattr_t, pthread_condattr_t, pthread_key_t;
typedef struct {
  machvm_mutex_t lock;
  int is_done;
} pthread_once_t;

#pragma machvm count PTHREAD_: CREATE_JOINABLE CREATE_DETACHED KEYS_MAX=64 COND_INITIALIZER=0
#pragma machvm count PTHREAD_MUTEX_: NORMAL DEFAULT=0 RECURSIVE
#define PTHREAD_MUTEX_INITIALIZER MACHVM_MUTEX(0)
#define PTHREAD_ONCE_INIT {MACHVM_MUTEX(0), 0}

int pthread_attr_init(pthread_attr_t *attributes);
int pthread_attr_destroy(pthread_attr_t *attributes);
int pthread_attr_setstacksize(pthread_attr_t *attributes, size_t size);
int pthread_attr_setdetachstate(pthread_attr_t *attributes, int state);
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*function)(void *),
                   void *argument);
int pthread_join(pthread_t thread, void **result);
int pthread_detach(pthread_t thread);
void pthread_exit(void *result) __attribute__((__noreturn__));
pthread_t pthread_self(void);
#define pthread_equal(left, right) ((left) == (right))
int pthread_once(pthread_once_t *once, void (*function)(void));

int pthread_mutexattr_init(pthread_mutexattr_t *attributes);
int pthread_mutexattr_destroy(pthread_mutexattr_t *attributes);
int pthread_mutexattr_settype(pthread_mutexattr_t *attributes, int type);
int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes);
int pthread_mutex_destroy(pthread_mutex_t *mutex);
int pthread_mutex_lock(pthread_mutex_t *mutex);
int pthread_mutex_trylock(pthread_mutex_t *mutex);
int pthread_mutex_timedlock(pthread_mutex_t *mutex, const struct timespec *deadline);
int pthread_mutex_unlock(pthread_mutex_t *mutex);

int pthread_cond_init(pthread_cond_t *condition, const pthread_condattr_t *attributes);
int pthread_cond_destroy(pthread_cond_t *condition);
int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);
int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                           const struct timespec *deadline);
int pthread_cond_signal(pthread_cond_t *condition);
int pthread_cond_broadcast(pthread_cond_t *condition);

int pthread_key_create(pthread_key_t *key, void (*destructor)(void *));
int pthread_key_delete(pthread_key_t key);
void *pthread_getspecific(pthread_key_t key);
int pthread_setspecific(pthread_key_t key, const void *value);
