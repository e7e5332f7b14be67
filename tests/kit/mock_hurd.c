/* Stands in for a whole Hurd under `machvm hurd`: the root file server, proc and auth, and in the
   end the command, which uses the standard streams and the share as the C library would. */

#include <assert.h>
#include <mach.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
  FILE_SET_TRANSLATOR = 20027, FILE_EXEC_PATHS = 20034,
  DIR_LOOKUP = 20018, DIR_READDIR, DIR_MKDIR, DIR_LINK = 20023, DIR_RENAME, DIR_MKFILE,
  IO_WRITE = 21000, IO_READ, IO_STAT = 21013, IO_RESTRICT_AUTH = 21015, IO_MAP = 21018,
  FSYS_STARTUP = 22000, FSYS_GETROOT = 22002, FSYS_INIT = 22007,
  PROC_WAIT = 24020, PROC_TASK2PID = 24030, PROC_TASK2PROC,
  AUTH_MAKEAUTH = 25001, STARTUP_ESSENTIAL_TASK = 29000, STARTUP_PROCINIT = 29003, STARTUP_AUTHINIT,
  REPLY = 100,
};
enum { READ = 1, WRITE = 2, CREATE = 0x10, NORMAL = 1, REAUTHENTICATE, MAGICAL, SET = 4, PID = 7 };
enum { NO_SUCH_FILE = 0x40000002 };

static struct {
  mach_msg_header_t header;
  char body[16384];
} message;
static char *cursor;
/* Of the item that was taken last. */
static unsigned count;
/* Every node, process and server of this Hurd. */
static mach_port_t self;
static mach_port_t startup, share, streams[3];
static char arguments[256];

static void put(int kind, int bits, unsigned number, int is_array, const void *data, size_t size) {
  size_t room = (number * bits / 8 + 7) & ~7;
  mach_msg_type_t type = {kind, bits, .msgt_inline = 1, .msgt_longform = is_array, .msgt_number = number};
  memcpy(cursor, &type, sizeof type);
  memcpy(memset(cursor + sizeof type, 0, room), data, size);
  cursor += sizeof type + room;
}

static void *take(void) {
  mach_msg_type_t *type = (mach_msg_type_t *)cursor;
  count = type->msgt_number;
  cursor += sizeof *type + (type->msgt_inline ? (count * type->msgt_size / 8 + 7) & ~7 : 8);
  return type->msgt_inline ? (void *)(type + 1) : *(void **)(type + 1);
}

static int integer(void) { return *(int *)take(); }

static void skip(int items) {
  while (items--) take();
}

/* A letter an item: `i`, `l`, `p` and `s` are an int, a long, a port and a string. `c` is bytes and
   their number, and `o` the same out of line. `r` is root's ids, `P` so many ports, `W` so many words. */
static void compose(int id, const char *format, va_list items) {
  message.header = (mach_msg_header_t){.msgh_id = id};
  for (cursor = message.body; *format; format++) {
    char *bytes = strchr("sco", *format) ? va_arg(items, char *) : "";
    long value = *format == 'l' ? va_arg(items, long) : strchr("sr", *format) ? 0 : va_arg(items, int);
    long ports[] = {self, self, self, self, self, self};
    if (strchr("pPo", *format)) message.header.msgh_bits = MACH_MSGH_BITS_COMPLEX;
    switch (*format) {
    case 'i': put(MACH_MSG_TYPE_INTEGER_32, 32, 1, 0, &value, 4); break;
    case 'l': put(MACH_MSG_TYPE_INTEGER_64, 64, 1, 0, &value, 8); break;
    case 'p': put(MACH_MSG_TYPE_COPY_SEND, 64, 1, 0, &value, 4); break;
    case 's': put(MACH_MSG_TYPE_STRING_C, 8, 1024, 0, bytes, strlen(bytes)); break;
    case 'c': put(MACH_MSG_TYPE_CHAR, 8, value, 1, bytes, value); break;
    case 'r': put(MACH_MSG_TYPE_INTEGER_32, 32, 1, 1, "", 0); break;
    case 'P': put(MACH_MSG_TYPE_COPY_SEND, 64, value, 1, ports, value * 8); break;
    case 'W': put(MACH_MSG_TYPE_INTEGER_64, 64, value, 0, "", 0); break;
    case 'o':
      put(MACH_MSG_TYPE_CHAR, 8, 8, 1, &bytes, 8);
      ((mach_msg_type_t *)cursor)[-2].msgt_inline = 0;
      ((mach_msg_type_t *)cursor)[-2].msgt_number = value;
    }
  }
}

static void receive(mach_port_t port) {
  assert(mach_msg(&message.header, MACH_RCV_MSG, 0, sizeof message, port, 0, 0) == 0);
  cursor = message.body;
}

static void send(int bits, mach_port_t to, mach_port_t reply) {
  message.header.msgh_bits |= bits;
  message.header.msgh_remote_port = to;
  message.header.msgh_local_port = reply;
  assert(mach_msg(&message.header, MACH_SEND_MSG, cursor - (char *)&message, 0, 0, 0, 0) == 0);
}

/* A server's greeting is answered only later, and is not waited for. Any other call must succeed. */
static void call(mach_port_t to, int id, const char *format, ...) {
  va_list items;
  va_start(items, format);
  compose(id, format, items);
  mach_port_t reply = mach_reply_port();
  send(MACH_MSGH_BITS(MACH_MSG_TYPE_COPY_SEND, MACH_MSG_TYPE_MAKE_SEND_ONCE), to, reply);
  if (id == STARTUP_PROCINIT || id == STARTUP_AUTHINIT) return;
  receive(reply);
  int code = integer();
  if (code) printf("request %d gave %#x\n", id, code);
  assert(code == 0);
}

static void answer(mach_msg_header_t request, const char *format, ...) {
  va_list items;
  va_start(items, format);
  compose(request.msgh_id + REPLY, format, items);
  send(MACH_MSGH_BITS(MACH_MSG_TYPE_MOVE_SEND_ONCE, 0), request.msgh_remote_port, 0);
}

static mach_port_t opened(void) {
  assert(integer() == NORMAL && !*(char *)take());
  return integer();
}

static mach_port_t open_in(mach_port_t directory, const char *path, int flags) {
  call(directory, DIR_LOOKUP, "sii", path, flags, 0640);
  return opened();
}

static void copy(mach_port_t from, mach_port_t to) {
  static char bytes[2048];
  do {
    call(from, IO_READ, "ll", -1L, (long)sizeof bytes);
    char *data = take();
    unsigned length = count;
    call(to, IO_WRITE, "cl", memcpy(bytes, data, length), length, -1L);
  } while (integer());
}

static char *map(mach_port_t file, vm_size_t size, vm_prot_t access) {
  vm_address_t address = 0;
  call(file, IO_MAP, "");
  assert(!vm_map(mach_task_self(), &address, size, 0, 1, integer(), 0, 0, access, access, VM_INHERIT_NONE));
  return (char *)address;
}

static void use_share(void) {
  call(share, FSYS_GETROOT, "prri", self, READ);
  mach_port_t root = opened();
  call(root, DIR_LOOKUP, "sii", "sub/../../secret", READ, 0);
  assert(integer() == REAUTHENTICATE && !strcmp(take(), "secret") && (mach_port_t)integer() == self);
  call(root, DIR_LOOKUP, "sii", "absolute/rest", READ, 0);
  assert(integer() == MAGICAL && !strcmp(take(), "/etc/rest"));
  copy(open_in(root, "relative/./small", READ), streams[1]);

  /* These pages have never been touched, so the server must page them in to write them. */
  enum { SIZE = 300000 };
  mach_port_t new = open_in(root, "new", READ | WRITE | CREATE);
  call(new, IO_WRITE, "ol", map(open_in(root, "large", READ), SIZE, VM_PROT_READ), SIZE, -1L);
  volatile char *mapped = map(new, SIZE, VM_PROT_READ | VM_PROT_WRITE);
  mapped[0] = 'a';
  call(new, IO_WRITE, "cl", "b", 1, 1L);
  mapped[SIZE - 2] = mapped[1];
  call(new, IO_READ, "ll", 0L, 1L << 20);
  char *all = take();
  assert(count == SIZE && !memcmp(all, (char *)mapped, SIZE));
  /* This is still mapped when the command ends. */
  mapped[SIZE - 1] = 'z';

  call(root, DIR_MKDIR, "si", "made/", 0755);
  mach_port_t made = open_in(root, "made", READ);
  call(root, DIR_RENAME, "spsi", "new", made, "moved", 0);
  call(made, DIR_MKFILE, "ii", WRITE, 0777);
  mach_port_t link = integer();
  call(link, FILE_SET_TRANSLATOR, "iiicp", SET, 0, 0, "/hurd/symlink\0moved", 20, 0);
  call(made, DIR_LINK, "psi", link, "link", 1);
  call(made, DIR_READDIR, "iil", 0, -1, 0L);
  skip(1);
  assert(integer() == 4);
}

/* Returns its status, as `wait` has it. */
static int command(unsigned length) {
  call(streams[2], IO_WRITE, "cl", arguments, length, -1L);
  if (strstr(arguments, "killed")) return 9;
  copy(streams[0], streams[1]);
  use_share();
  return 42 << 8;
}

int main(void) {
  mach_port_t bootstrap;
  unsigned length = 0;
  puts("the mock boots");
  task_get_bootstrap_port(mach_task_self(), &bootstrap);
  self = mach_reply_port();
  mach_port_insert_right(mach_task_self(), self, self, MACH_MSG_TYPE_MAKE_SEND);
  call(bootstrap, FSYS_STARTUP, "ip", 0, self);
  for (;;) {
    receive(self);
    mach_msg_header_t request = message.header;
    switch (request.msgh_id) {
    case FSYS_INIT:
      answer(request, "i", 0);
      for (int server = 0; server < 4; server++) call(startup, STARTUP_ESSENTIAL_TASK, "");
      break;
    case DIR_LOOKUP:
      if (strstr(take(), "missing")) {
        answer(request, "i", NO_SUCH_FILE);
        break;
      }
      /* Fall through. */
    case FSYS_GETROOT: answer(request, "iisp", 0, NORMAL, "", self); break;
    case FILE_SET_TRANSLATOR:
      skip(4);
      *(startup ? &share : &startup) = integer();
      answer(request, "i", 0);
      break;
    case FILE_EXEC_PATHS: {
      skip(4);
      char *words = take();
      memcpy(arguments, words, length = count);
      skip(1);
      long *descriptors = take();
      for (unsigned index = 0; index < count; index++) streams[index] = descriptors[index];
      mach_port_t its_bootstrap = ((long *)take())[5];
      answer(request, "i", 0);
      if (its_bootstrap)
        call(its_bootstrap, strstr(arguments, "proc") ? STARTUP_PROCINIT : STARTUP_AUTHINIT, "p", self);
      break;
    }
    case IO_STAT: answer(request, "iW", 0, 22); break;
    case PROC_TASK2PID: answer(request, "ii", 0, PID); break;
    case AUTH_MAKEAUTH:
    case IO_RESTRICT_AUTH:
    case PROC_TASK2PROC: answer(request, "ip", 0, self); break;
    case PROC_WAIT: answer(request, "iiiWi", 0, command(length), 0, 18, PID); break;
    default: answer(request, "i", 0);
    }
  }
}
