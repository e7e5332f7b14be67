/* A guest kernel, for `machvm run --kernel`, that does what the variable MISBEHAVE names.
 * The numbers are those of abi/src/hypercall.rs. */
typedef unsigned long u64;
typedef unsigned int u32;

enum { EVENT_PART = 1, EVENT_END, FETCH_REQUEST, IDLE, BACK = 7, PANIC, READ_DISK = 10, SERVICE = 13 };
enum { TRANSFER_SIZE = 0x40000 };
#define DOORBELL ((volatile u64 *)0x10000)
#define BOOT_INFORMATION ((const u64 *)0x240000)
/* The output ring follows the result, five flags and the input ring. */
#define OUTPUT_WRITTEN ((volatile u32 *)(0x241000 + 8 + 5 * 4 + 8 + 0x4000))
#define TRANSFER ((volatile char *)0x260000)

static void call(u64 number, u64 argument) { *DOORBELL = argument << 8 | number; }

static void send(u64 number, const char *text) {
  u64 length = 0;
  for (; text[length]; length++) TRANSFER[length] = text[length];
  call(number, length);
}

static int plan_has(const char *text) {
  const char *plan = (const char *)BOOT_INFORMATION[1];
  for (u64 at = 0; at < BOOT_INFORMATION[2]; at++)
    for (u64 n = 0; plan[at + n] == text[n];)
      if (!text[++n]) return 1;
  return 0;
}
#define ASKED(what) plan_has("MISBEHAVE=" what)

void _start(void) {
  if (ASKED("fault")) asm volatile("ud2");
  if (ASKED("read-doorbell")) asm volatile("mov $0x600d, %%r12; add 0x10000, %%r12" ::: "r12");
  if (ASKED("unknown-call")) call(99, 0);
  if (ASKED("long-chunk")) call(EVENT_END, TRANSFER_SIZE + 1);
  if (ASKED("garbage")) send(EVENT_END, "garbage");
  if (ASKED("endless-event")) for (;;) call(EVENT_PART, TRANSFER_SIZE);
  if (ASKED("greedy")) call(BACK, 1ul << 50);
  if (ASKED("wild-buffer")) ((volatile u64 *)TRANSFER)[2] = 0xfee00000, call(READ_DISK, 0);
  if (ASKED("service")) call(SERVICE, 0);
  if (ASKED("panic")) send(PANIC, "panicked: two\nlines\033[2J");
  if (ASKED("forged-ring")) *OUTPUT_WRITTEN = ~0u;
  if (ASKED("chatter")) for (;;) call(FETCH_REQUEST, 0), call(IDLE, 0);
  for (;;) {}
}
