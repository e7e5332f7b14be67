/* C Threads, the other threads over them, and fork. */
#include <cthreads.h>
#include <signal.h>
#include <sys/wait.h>
#include <threads.h>

#include "check.h"

static struct mutex lock = MUTEX_INITIALIZER;
static condition_t changed;
static long turn, total;

/* Takes its turns in order with the others, and gives the processor up with the lock held. */
static any_t take_turns(any_t number) {
  cthread_set_data(cthread_self(), number);
  for (int round = 0; round < 5; round++) {
    mutex_lock(&lock);
    while (turn % 4 != (long)cthread_data(cthread_self())) condition_wait(changed, &lock);
    long seen = total;
    cthread_yield();
    total = seen + 1, turn++;
    condition_broadcast(changed);
    mutex_unlock(&lock);
  }
  cthread_exit((char *)number + 10);
}

static any_t end_the_case(any_t unused) {
  usleep(10000);
  puts("passed");
  return unused;
}

CASE(cthreads_take_turns_are_joined_and_are_waited_for_by_cthread_exit) {
  changed = condition_alloc();
  cthread_t threads[4];
  mutex_lock(&lock);
  for (long i = 0; i < 4; i++) threads[i] = cthread_fork(take_turns, (any_t)i);
  CHECK(cthread_count() == 5 && !mutex_try_lock(&lock));
  mutex_unlock(&lock);
  for (long i = 0; i < 4; i++) EQUAL(cthread_join(threads[i]), i + 10);
  CHECK(total == 20 && cthread_count() == 1 && !strcmp(cthread_name(cthread_self()), "main"));
  cthread_detach(cthread_fork(end_the_case, NULL));
  cthread_exit(NULL);
}

static tss_t key;
static mtx_t recursive;

static void note_destruction(void *value) { total = (long)value; }

static int try_the_lock(void *value) {
  CHECK(!tss_get(key) && !tss_set(key, value));
  return mtx_trylock(&recursive);
}

static _Thread_local int own;

CASE(iso_threads_have_keys_recursion_and_deadlines_and_a_forked_child_is_waited_for) {
  CHECK(!tss_create(&key, note_destruction) && !tss_set(key, &key));
  CHECK(!mtx_init(&recursive, mtx_recursive) && !mtx_lock(&recursive) && !mtx_lock(&recursive));
  mtx_unlock(&recursive);
  thrd_t thread;
  int result;
  CHECK(!thrd_create(&thread, try_the_lock, (void *)7) && !thrd_join(thread, &result));
  CHECK(result == thrd_busy && total == 7 && tss_get(key) == &key);
  cnd_t never;
  struct timespec deadline;
  cnd_init(&never), timespec_get(&deadline, TIME_UTC);
  deadline.tv_nsec += 2000000;
  EQUAL(cnd_timedwait(&never, &recursive, &deadline), thrd_timedout);

  own = 3;
  pid_t exits = fork();
  if (!exits) shared->values[0] = getpid(), exit(own);
  pid_t dies = fork();
  if (!dies) task_terminate(SELF);
  CHECK(waitpid(dies, &result, 0) == dies && WIFSIGNALED(result) && WTERMSIG(result) == SIGKILL);
  CHECK(wait(&result) == exits && WEXITSTATUS(result) == 3 && shared->values[0] == exits);
  CHECK(wait(NULL) == -1 && errno == ECHILD && getpid() != exits);
}
