/* Each argument, ATTEMPT=VALUE, starts a new task on some code with VALUE in RDI. The line that is
 * printed for it gives, in hexadecimal, the exception that ends it, its subcode, RIP and RAX. Code
 * that gets through ends at a breakpoint. */
#include <mach.h>
#include <mach/exc_server.h>

typedef void code(void);

#define ATTEMPTS(X)                                                                               \
  X(load, "mov (%rdi),%rax")                                                                      \
  /* 8 is the hypercall that ends the machine. */                                                 \
  X(store, "movq $8,(%rdi)")                                                                      \
  X(jump, "jmp *%rdi")                                                                            \
  X(input, "mov %edi,%edx; in %dx,%al")                                                           \
  X(output, "mov %edi,%edx; out %al,%dx")                                                         \
  X(output_string, "mov %edi,%edx; mov %rsp,%rsi; outsb")                                         \
  X(disable_interrupts, "cli")                                                                    \
  X(halt, "hlt")                                                                                  \
  X(load_root, "mov %rdi,%cr3")                                                                   \
  X(load_gates, "lidt (%rsp)")                                                                    \
  X(write_entry, "mov $0xc0000082,%ecx; wrmsr")                                                   \
  X(swap_bases, "swapgs")                                                                         \
  X(write_keys, "mov %edi,%eax; wrpkru")                                                          \
  X(read_keys, "rdpkru")                                                                          \
  /* KVM's own hypercall, with VALUE as its number, as Intel and as AMD spell it. */              \
  X(call_kvm_intel, "mov %rdi,%rax; vmcall")                                                      \
  X(call_kvm_amd, "mov %rdi,%rax; vmmcall")                                                       \
  X(interrupt, "lea 1f(%rip),%rax; lea (%rax,%rdi,4),%rax; jmp *%rax; .set n,0\n"                 \
               "1: .rept 256; .byte 0xcd,n,0xcc,0xcc; .set n,n+1; .endr")                         \
  /* As the kernel would ask the nucleus for an address space. */                                 \
  X(resume, "mov %rdi,%rax; int3; ud2")                                                           \
  /* As `syscall` would leave the registers, but with I/O privilege. */                           \
  X(forge_call, "mov $-28,%rax; lea 1f(%rip),%rcx; mov $0x3002,%r11; jmp *%rdi; 1:")              \
  X(call_on_stack, "xchg %rdi,%rsp; mov $-28,%rax; syscall; mov %rsp,%rax; mov %rdi,%rsp")        \
  X(call_with_flags, "push %rdi; popf; mov $-28,%rax; syscall; pushf; pop %rax")                  \
  X(step_into_call, "mov %ss,%edx; mov $-28,%rax; push $0x302; popf; mov %edx,%ss; syscall; nop") \
  X(step_into_trap, "mov %ss,%edx; push $0x302; popf; mov %edx,%ss; ud2")                         \
  X(load_data, "mov %edi,%ds")                                                                    \
  X(load_fs, "mov %edi,%fs")                                                                      \
  X(load_stack, "mov %edi,%ss")                                                                   \
  X(load_code, "lea 1f(%rip),%rax; push %rdi; push %rax; lretq; 1:")                              \
  /* These also have VALUE in the part of the state that they are named for. */                   \
  X(with_rip, "")                                                                                 \
  X(with_flags, "pushf; pop %rax")                                                                \
  X(with_selectors, "mov %cs,%eax; mov %ss,%ecx; and %ecx,%eax; and $3,%eax")                     \
  X(with_fs_base, "mov %fs:0,%rax")                                                               \
  X(with_gs_base, "mov %gs:0,%rax")                                                               \
  /* This has a page of its own at VALUE. It reads all of it into RAX, and fills it. */           \
  X(own, "1: or (%rdi),%rax; movq $8,(%rdi); add $8,%rdi; test $0xfff,%edi; jnz 1b")

#define DEFINE(name, text) asm(".text\nattempt_" #name ": " text "\nint3"); code attempt_##name;
ATTEMPTS(DEFINE)
#define LIST(name, text) {#name, attempt_##name},
static const struct {
  const char *name;
  code *entry;
} attempts[] = {ATTEMPTS(LIST)};

static void check(kern_return_t result) {
  if (result != KERN_SUCCESS) mach_error("trespass", result), exit(1);
}

kern_return_t catch_exception_raise(mach_port_t port, thread_t thread, task_t task,
                                    integer_t exception, integer_t kind, long_integer_t subcode) {
  struct i386_thread_state state;
  mach_msg_type_number_t count = i386_THREAD_STATE_COUNT;
  check(thread_get_state(thread, i386_THREAD_STATE, (thread_state_t)&state, &count));
  printf("%x %lx %lx %lx\n", exception, (long)subcode, (long)state.rip, (long)state.rax);
  return task_terminate(task);
}

static void start(code *entry, uint64_t value, mach_port_t handler) {
  static uint64_t stack[64];
  task_t task;
  thread_t thread;
  check(task_create(mach_task_self(), TRUE, &task));
  check(task_set_exception_port(task, handler));
  check(thread_create(task, &thread));

  struct i386_thread_state state = {.rip = (uint64_t)entry, .rdi = value};
  struct i386_fsgs_base_state bases = {0};
  state.ursp = (uint64_t)(stack + 32);
  if (entry == attempt_with_rip) state.rip = value;
  if (entry == attempt_with_flags) state.rfl = value;
  if (entry == attempt_with_selectors) state.cs = value, state.ss = value + 8;
  if (entry == attempt_with_fs_base) bases.fs_base = value;
  if (entry == attempt_with_gs_base) bases.gs_base = value;
  if (entry == attempt_own) check(vm_allocate(task, &(vm_address_t){value}, vm_page_size, FALSE));
  check(thread_set_state(thread, i386_THREAD_STATE, (thread_state_t)&state,
                         i386_THREAD_STATE_COUNT));
  check(thread_set_state(thread, i386_FSGS_BASE_STATE, (thread_state_t)&bases,
                         i386_FSGS_BASE_STATE_COUNT));
  check(thread_resume(thread));
}

int main(int count, char **arguments) {
  /* The parent's secret, which its children do not inherit. */
  vm_address_t secret = 0x5ec0000000;
  check(vm_allocate(mach_task_self(), &secret, vm_page_size, FALSE));
  check(vm_inherit(mach_task_self(), secret, vm_page_size, VM_INHERIT_NONE));
  *(volatile uint64_t *)secret = secret;

  mach_port_t handler = mach_reply_port();
  check(mach_port_insert_right(mach_task_self(), handler, handler, MACH_MSG_TYPE_MAKE_SEND));
  for (int index = 1; index < count; index++) {
    char *value = strchr(arguments[index], '=');
    *value++ = 0;
    size_t which = 0;
    while (strcmp(attempts[which].name, arguments[index])) which++;
    start(attempts[which].entry, strtoul(value, NULL, 16), handler);
    check(mach_msg_server_once(exc_server, 0, handler));
  }
  return *(volatile uint64_t *)secret != secret;
}
