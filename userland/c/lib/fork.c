/* fork and wait. A child sends its status to a send-once right, so its death is heard of too. */
#include "internal.h"

#include <setjmp.h>
#include <sys/wait.h>

/* A child's name for that right. It lies below the reply ports'. */
enum { STATUS_NAME = FIRST_REPLY_NAME - 2 };

static bool was_forked;

/* The children that have not been waited for. Their ports are in one set. */
static struct child {
  struct child *next;
  pid_t id;
  mach_port_t port;
} *children;
static mach_port_t children_set;

static pid_t id_of(task_t task) {
  mach_port_t name;
  rpc_phys_addr_t numbers[16], *lineage = numbers;
  mach_msg_type_number_t count = LENGTH(numbers);
  if (mach_port_allocate(task, MACH_PORT_RIGHT_RECEIVE, &name)) return -1;
  kern_return_t code = mach_port_get_receiver(task, name, &lineage, &count);
  mach_port_destroy(task, name);
  return code ? -1 : (pid_t)(lineage[count - 1] >> 1);
}

PUBLIC pid_t getpid(void) { return id_of(mach_task_self()); }

static void tell_parent(int status) {
  if (!was_forked) return;
  mach_msg_send(&(mach_msg_header_t){.msgh_bits = MACH_MSG_TYPE_MOVE_SEND_ONCE,
                                     .msgh_size = sizeof(mach_msg_header_t),
                                     .msgh_remote_port = STATUS_NAME,
                                     .msgh_id = (status & 0xff) << 8});
}

struct forking {
  jmp_buf place;
  void *thread_pointer;
};

static void resume_in_child(void *argument) {
  struct forking *it = argument;
  struct i386_fsgs_base_state bases = {(uintptr_t)it->thread_pointer, 0};
  thread_set_self_state(i386_FSGS_BASE_STATE, (thread_state_t)&bases, i386_FSGS_BASE_STATE_COUNT);
  was_forked = true, children = NULL, children_set = MACH_PORT_NULL;
  machvm_threads = 0;
  longjmp(it->place, 1);
}

static size_t thread_local_room(void);

static bool start_child(struct child *child, struct forking *it) {
  task_t self = mach_task_self(), task;
  if (task_create(self, TRUE, &task)) return false;
  bool has_started =
      (children_set || !mach_port_allocate(self, MACH_PORT_RIGHT_PORT_SET, &children_set)) &&
      !mach_port_move_member(self, child->port, children_set) && (child->id = id_of(task)) >= 0 &&
      !mach_port_insert_right(task, STATUS_NAME, child->port, MACH_MSG_TYPE_MAKE_SEND_ONCE) &&
      !mach_thread_start(task, resume_in_child, it, 4 * PAGE_SIZE, NULL);
  if (!has_started) task_terminate(task);
  mach_port_deallocate(self, task);
  return has_started;
}

static void forget_child(struct child *child) {
  release_right(child->port, MACH_MSG_TYPE_MOVE_RECEIVE);
  free(child);
}

PUBLIC pid_t fork(void) {
  struct forking it = {.thread_pointer = NULL};
  if (thread_local_room()) __asm__ volatile("mov %%fs:0,%0" : "=r"(it.thread_pointer));
  if (setjmp(it.place)) return 0;
  struct child *child = malloc(sizeof *child);
  if (!child) return -1;
  child->port = mach_reply_port();
  if (!start_child(child, &it)) return forget_child(child), fail(EAGAIN);
  child->next = children, children = child;
  return child->id;
}

PUBLIC pid_t waitpid(pid_t id, int *status, int options) {
  struct child **link = &children;
  while (*link && id > 0 && (*link)->id != id) link = &(*link)->next;
  if (!*link) return fail(ECHILD);
  /* A member of a set cannot be received from by itself. */
  mach_port_t from = id > 0 ? (*link)->port : children_set;
  if (id > 0) mach_port_move_member(mach_task_self(), from, MACH_PORT_NULL);
  mach_msg_header_t message;
  mach_msg_option_t option = MACH_RCV_MSG | (options & WNOHANG ? MACH_RCV_TIMEOUT : 0);
  mach_msg_return_t code = mach_msg(&message, option, 0, sizeof message, from, 0, MACH_PORT_NULL);
  if (code && id > 0) mach_port_move_member(mach_task_self(), from, children_set);
  if (code) return code == MACH_RCV_TIMED_OUT ? 0 : fail(ECHILD);

  while ((*link)->port != message.msgh_local_port) link = &(*link)->next;
  struct child *child = *link;
  *link = child->next, id = child->id;
  forget_child(child);
  if (status) *status = message.msgh_id == MACH_NOTIFY_SEND_ONCE ? SIGKILL : message.msgh_id;
  return id;
}

PUBLIC pid_t wait(int *status) { return waitpid(-1, status, 0); }
