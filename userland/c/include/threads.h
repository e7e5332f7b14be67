/* ISO C's threads: POSIX's, under other names and with other results. */
#pragma once
#include <errno.h>
#include <pthread.h>

#if !defined __cplusplus && __STDC_VERSION__ < 202311L
#define thread_local _Thread_local
#endif

typedef pthread_t thrd_t;
typedef pthread_mutex_t mtx_t;
typedef pthread_cond_t cnd_t;
typedef pthread_key_t tss_t;
typedef pthread_once_t once_flag;
typedef int (*thrd_start_t)(void *);
typedef void (*tss_dtor_t)(void *);
enum { thrd_success, thrd_busy, thrd_error, thrd_nomem, thrd_timedout };
enum { mtx_plain, mtx_recursive, mtx_timed };
#define ONCE_FLAG_INIT PTHREAD_ONCE_INIT
#define TSS_DTOR_ITERATIONS 4

static __inline__ int machvm_thrd(int error) {
  return !error              ? thrd_success
         : error == EBUSY     ? thrd_busy
         : error == EAGAIN    ? thrd_nomem
         : error == ETIMEDOUT ? thrd_timedout
                              : thrd_error;
}

int thrd_create(thrd_t *thread, thrd_start_t function, void *argument);
int thrd_join(thrd_t thread, int *result);
int mtx_init(mtx_t *mutex, int type);
#define thrd_current pthread_self
#define thrd_equal pthread_equal
#define thrd_sleep nanosleep
#define thrd_yield sched_yield
#define thrd_detach pthread_detach
#define thrd_exit(result) pthread_exit((void *)(long)(result))
#define call_once pthread_once
#define mtx_destroy pthread_mutex_destroy
#define mtx_lock pthread_mutex_lock
#define mtx_unlock pthread_mutex_unlock
#define mtx_trylock(mutex) machvm_thrd(pthread_mutex_trylock(mutex))
#define mtx_timedlock(...) machvm_thrd(pthread_mutex_timedlock(__VA_ARGS__))
#define cnd_init(condition) pthread_cond_init(condition, 0)
#define cnd_destroy pthread_cond_destroy
#define cnd_signal pthread_cond_signal
#define cnd_broadcast pthread_cond_broadcast
#define cnd_wait pthread_cond_wait
#define cnd_timedwait(...) machvm_thrd(pthread_cond_timedwait(__VA_ARGS__))
#define tss_create(...) machvm_thrd(pthread_key_create(__VA_ARGS__))
#define tss_delete pthread_key_delete
#define tss_get pthread_getspecific
#define tss_set(...) machvm_thrd(pthread_setspecific(__VA_ARGS__))
