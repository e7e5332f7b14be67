/* The life of a task and its threads: start-up, mach_init, new threads and exit. */
#include "internal.h"

PUBLIC mach_port_t mach_task_self_, bootstrap_port;
PUBLIC mach_port_t name_server_port, environment_port, service_port;
PUBLIC vm_size_t vm_page_size = PAGE_SIZE;
PUBLIC char **environ;
PUBLIC int errno;
PUBLIC char *program_invocation_name, *program_invocation_short_name;
unsigned int machvm_threads;

/* mach_task_self_ may be a parent's, copied with its memory. But every thread of a child is new,
 * and a new thread's ID flag, which means nothing to the processor, is clear. So a thread sets the
 * flag once it has asked the kernel, and trusts the variable from then on. */
static mach_port_t ask_for_task_port(void) {
  mach_port_t task = (mach_task_self)();
  if (task == MACH_PORT_NULL) return task;
  mach_task_self_ = task;
  __asm__ volatile("lea -128(%%rsp),%%rsp; pushfq; orq %0,(%%rsp); popfq; lea 128(%%rsp),%%rsp"
                   :
                   : "i"(EFL_ID)
                   : "memory", "cc");
  return task;
}

PUBLIC mach_port_t machvm_task_self(void) {
  return __builtin_ia32_readeflags_u64() & EFL_ID ? mach_task_self_ : ask_for_task_port();
}

static kern_return_t destroy_name_without_reply(mach_port_t task, mach_port_name_t name) {
  struct routine routine = {ID_mach_port_destroy, true, 1, 0, sizeof(mig_reply_header_t), false};
  return call_routine(routine, task, &(struct operand){&kind_Name, name, 0});
}

PUBLIC int mach_init(void) {
  task_t task = ask_for_task_port();
  mig_put_reply_port(mig_get_reply_port()); /* Spares the first call a failed attempt. */
  mach_port_array_t ports = NULL;
  mach_msg_type_number_t count = 0;
  mach_port_t bootstrap = MACH_PORT_NULL;
  kern_return_t code = mach_ports_lookup(task, &ports, &count);
  name_server_port = count > NAME_SERVER_SLOT ? ports[NAME_SERVER_SLOT] : MACH_PORT_NULL;
  environment_port = count > ENVIRONMENT_SLOT ? ports[ENVIRONMENT_SLOT] : MACH_PORT_NULL;
  service_port = count > SERVICE_SLOT ? ports[SERVICE_SLOT] : MACH_PORT_NULL;
  for (size_t slot = MACH_PORTS_SLOTS_USED; slot < count; slot++)
    release_right(ports[slot], MACH_MSG_TYPE_PORT_SEND);
  mig_deallocate((vm_address_t)ports, count * sizeof *ports);
  if (code == KERN_SUCCESS) code = task_get_bootstrap_port(task, &bootstrap);
  bootstrap_port = bootstrap;
  return code;
}

/* Thread-local variables. FS is set only in a program that has some. */

struct program_header {
  uint32_t type, flags;
  uint64_t offset, address, physical_address, file_size, size, alignment;
};
extern const char __ehdr_start[];

static const struct program_header *thread_local_template(void) {
  enum { HEADERS_OFFSET_FIELD = 32, HEADER_COUNT_FIELD = 56, THREAD_LOCAL_SEGMENT = 7 };
  const struct program_header *headers =
      (const void *)(__ehdr_start + *(const uint64_t *)(__ehdr_start + HEADERS_OFFSET_FIELD));
  for (size_t i = 0; i < *(const uint16_t *)(__ehdr_start + HEADER_COUNT_FIELD); i++)
    if (headers[i].type == THREAD_LOCAL_SEGMENT && headers[i].size) return &headers[i];
  return NULL;
}

static size_t thread_local_room(void) {
  const struct program_header *template = thread_local_template();
  return template ? round_page(template->size + 2 * template->alignment + 2 * sizeof(void *)) : 0;
}

/* `room` is zeroed. The variables end at the thread pointer, which points at itself. */
static void set_up_thread_locals(vm_address_t room) {
  const struct program_header *template = thread_local_template();
  if (!template) return;
  size_t size = round_up(template->size, template->alignment);
  uintptr_t pointer = round_up(round_up(room + size, template->alignment), sizeof(void *));
  memcpy((void *)(pointer - size), (const void *)template->address, template->file_size);
  *(uintptr_t *)pointer = pointer;
  struct i386_fsgs_base_state bases = {pointer, 0};
  thread_set_self_state(i386_FSGS_BASE_STATE, (thread_state_t)&bases, i386_FSGS_BASE_STATE_COUNT);
}

/* New threads. Their memory is a guard page, the stack, and then the thread-local variables. */

static __attribute__((used)) void machvm_run_thread(void (*entry)(void *), void *argument,
                                                    vm_address_t memory, vm_size_t size,
                                                    bool in_other_task) {
  if (in_other_task) mach_init();
  set_up_thread_locals(memory + size - thread_local_room());
  entry(argument);
  thread_t self = mach_thread_self();
  thread_terminate_release(self, mach_task_self(), self, MACH_PORT_NULL, memory, size);
  /* At its ledger's limit a thread may be unable to name itself or to send. It still must stop. */
  for (;;) {
    thread_terminate(mach_thread_self());
    sleep(1);
  }
}

void machvm_thread_entry(void);
ASSEMBLY(machvm_thread_entry, ".cfi_undefined %rip; call machvm_run_thread; ud2");

/* Whether a task has memory where this library's code is. One that inherited none does not. */
static bool has_code(task_t task) {
  vm_address_t start = (vm_address_t)machvm_thread_entry, offset;
  vm_size_t size;
  int protection, maximum, inheritance, shared;
  mach_port_t object = MACH_PORT_NULL;
  kern_return_t code = vm_region(task, &start, &size, &protection, &maximum, &inheritance, &shared,
                                 &object, &offset);
  release_right(object, MACH_MSG_TYPE_PORT_SEND);
  /* Other failures are for the calls that follow to report. */
  return code != KERN_NO_SPACE && start <= (vm_address_t)machvm_thread_entry;
}

PUBLIC kern_return_t mach_thread_start(task_t task, void (*entry)(void *), void *argument,
                                       vm_size_t stack_size, thread_t *thread) {
  if (stack_size > VM_MAX_ADDRESS) return KERN_NO_SPACE;
  bool in_other_task = task != mach_task_self();
  if (in_other_task && !has_code(task)) return KERN_INVALID_ADDRESS;
  vm_size_t top = PAGE_SIZE + round_page(stack_size ? stack_size : 256 << 10);
  vm_size_t size = top + thread_local_room();
  vm_address_t memory = 0;
  kern_return_t code = vm_allocate(task, &memory, size, TRUE);
  if (code != KERN_SUCCESS) return code;

  struct i386_thread_state state = {.rip = (uintptr_t)machvm_thread_entry,
                                    .ursp = memory + top,
                                    .rdi = (uintptr_t)entry,
                                    .rsi = (uintptr_t)argument,
                                    .rdx = memory,
                                    .rcx = size,
                                    .r8 = in_other_task};
  thread_t created = MACH_PORT_NULL;
  code = vm_protect(task, memory, PAGE_SIZE, FALSE, VM_PROT_NONE);
  if (code == KERN_SUCCESS) code = thread_create(task, &created);
  if (code == KERN_SUCCESS)
    code = thread_set_state(created, i386_THREAD_STATE, (thread_state_t)&state,
                            i386_THREAD_STATE_COUNT);
  if (code == KERN_SUCCESS) code = thread_resume(created);
  if (code != KERN_SUCCESS) {
    if (created != MACH_PORT_NULL) thread_terminate(created);
    vm_deallocate(task, memory, size);
  }
  if (code == KERN_SUCCESS && thread)
    *thread = created;
  else
    release_right(created, MACH_MSG_TYPE_PORT_SEND);
  return code;
}

PUBLIC int usleep(useconds_t microseconds) {
  mach_msg_timeout_t milliseconds = (microseconds + 999UL) / 1000;
  if (milliseconds) thread_switch(MACH_PORT_NULL, SWITCH_OPTION_WAIT, milliseconds);
  return 0;
}

PUBLIC unsigned int sleep(unsigned int seconds) {
  while (seconds--) usleep(1000000);
  return 0;
}

/* Start and end. */

typedef void initializer_t(int, char **, char **);
extern initializer_t *__preinit_array_start[], *__preinit_array_end[];
extern initializer_t *__init_array_start[], *__init_array_end[];
extern void (*__fini_array_start[])(void), (*__fini_array_end[])(void);
int main(int, char **, char **);
/* <servers/bootstrap.h> defines it. */
extern char machvm_wants_bootstrap_port __attribute__((weak));

static __attribute__((used)) void machvm_run_main(long *stack) {
  int count = stack[0];
  char **arguments = (char **)(stack + 1);
  environ = arguments + count + 1;
  program_invocation_name = count ? arguments[0] : "";
  char *slash = strrchr(program_invocation_name, '/');
  program_invocation_short_name = slash ? slash + 1 : program_invocation_name;
  if (&machvm_wants_bootstrap_port) task_default_bootstrap_port(mach_task_self());
  mach_init();
  if (thread_local_room()) {
    vm_address_t room = 0;
    if (vm_allocate(mach_task_self(), &room, thread_local_room(), TRUE) != KERN_SUCCESS) abort();
    set_up_thread_locals(room);
  }
  for (initializer_t **each = __preinit_array_start; each < __preinit_array_end; each++)
    (*each)(count, arguments, environ);
  for (initializer_t **each = __init_array_start; each < __init_array_end; each++)
    (*each)(count, arguments, environ);
  exit(main(count, arguments, environ));
}

ASSEMBLY(_start, ".cfi_undefined %rip; mov %rsp,%rdi; and $-16,%rsp; call machvm_run_main; ud2");

/* What is to run at the end. C++'s destructors have an argument. */
typedef struct exit_handler {
  void (*function)(void *), *argument;
  bool is_taken;
} exit_handlers_t[64];

static exit_handlers_t exit_handlers, quick_exit_handlers;

static int add_handler(exit_handlers_t handlers, void (*function)(void *), void *argument) {
  for (struct exit_handler *it = handlers; it < handlers + LENGTH(exit_handlers); it++) {
    if (__atomic_exchange_n(&it->is_taken, true, __ATOMIC_ACQUIRE)) continue;
    it->argument = argument;
    __atomic_store_n(&it->function, function, __ATOMIC_RELEASE);
    return 0;
  }
  return -1;
}

static void run_handlers(exit_handlers_t handlers) {
  for (size_t i = LENGTH(exit_handlers); i--;) {
    if (!handlers[i].function) continue;
    void (*function)(void *) = __atomic_exchange_n(&handlers[i].function, NULL, __ATOMIC_ACQ_REL);
    void *argument = handlers[i].argument;
    __atomic_store_n(&handlers[i].is_taken, false, __ATOMIC_RELEASE);
    if (function) function(argument);
    i = LENGTH(exit_handlers); /* It may have registered another. */
  }
}

PUBLIC int __cxa_atexit(void (*function)(void *), void *argument, void *library) {
  (void)library;
  return add_handler(exit_handlers, function, argument);
}

PUBLIC int atexit(void (*handler)(void)) {
  return add_handler(exit_handlers, (void (*)(void *))handler, NULL);
}

PUBLIC int at_quick_exit(void (*handler)(void)) {
  return add_handler(quick_exit_handlers, (void (*)(void *))handler, NULL);
}

PUBLIC void quick_exit(int status) {
  run_handlers(quick_exit_handlers);
  _Exit(status);
}

PUBLIC void exit(int status) {
  static size_t destructors_run;
  run_handlers(exit_handlers);
  while (__fini_array_start + destructors_run < __fini_array_end)
    __fini_array_end[-++destructors_run]();
  _Exit(status);
}

PUBLIC void _Exit(int status) {
  tell_parent(status);
  task_exit(mach_task_self(), status);
  /* The trap needs no memory, so it works at a ledger's limit. */
  syscall_task_terminate(mach_task_self());
  __builtin_trap();
}

PUBLIC void _exit(int status) { _Exit(status); }

static sig_t signal_handlers[NSIG];

PUBLIC sig_t signal(int number, sig_t handler) {
  if (number <= 0 || number >= NSIG || number == SIGKILL) return errno = EINVAL, SIG_ERR;
  return __atomic_exchange_n(&signal_handlers[number], handler, __ATOMIC_ACQ_REL);
}

static void deliver(int number) {
  sig_t handler = signal_handlers[number];
  /* The status that a shell shows for a signal. */
  if (handler == SIG_DFL && number != SIGCHLD) _Exit(128 + number);
  if (handler != SIG_DFL && handler != SIG_IGN) handler(number);
}

PUBLIC int raise(int number) {
  if (number < 0 || number >= NSIG) return fail(EINVAL);
  if (number) deliver(number);
  return 0;
}

PUBLIC void abort(void) {
  deliver(SIGABRT);
  _Exit(128 + SIGABRT);
}

PUBLIC void machvm_assertion_failed(const char *condition, const char *file, int line) {
  fprintf(stderr, "%s:%d: assertion failed: %s\n", file, line, condition);
  abort();
}

/* For -fstack-protector. Its zero byte stops string functions from writing past it unnoticed. */
PUBLIC uintptr_t __stack_chk_guard = 0xff0a0d5be1c39700;

PUBLIC void __stack_chk_fail(void) {
  fputs("stack smashing detected\n", stderr);
  abort();
}

ASSEMBLY(setjmp, "mov %rbx,(%rdi); mov %rbp,8(%rdi); mov %r12,16(%rdi); mov %r13,24(%rdi);"
                 "mov %r14,32(%rdi); mov %r15,40(%rdi); lea 8(%rsp),%rax; mov %rax,48(%rdi);"
                 "mov (%rsp),%rax; mov %rax,56(%rdi); xor %eax,%eax; ret");
ASSEMBLY(longjmp, "mov (%rdi),%rbx; mov 8(%rdi),%rbp; mov 16(%rdi),%r12; mov 24(%rdi),%r13;"
                  "mov 32(%rdi),%r14; mov 40(%rdi),%r15; mov 48(%rdi),%rsp;"
                  "mov %esi,%eax; cmp $1,%eax; adc $0,%eax; jmp *56(%rdi)");
