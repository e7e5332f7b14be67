/* A server, its client and a pager, each as its arguments say. */
#include <mach.h>
#include <unistd.h>

#define FRAME __attribute__((noipa))

enum { CRASH = 13, ABORT = 14, PAGE = 4096 };

_Thread_local int answered = 40;

typedef union {
  mach_msg_header_t header;
  char bytes[256];
} message_t;

static mach_port_t publish(char *name) {
  mach_port_t port = mach_reply_port();
  mach_port_insert_right(mach_task_self(), port, port, MACH_MSG_TYPE_MAKE_SEND);
  if (name) netname_check_in(name_server_port, name, MACH_PORT_NULL, port);
  return port;
}

FRAME static boolean_t demux(mach_msg_header_t *in, mach_msg_header_t *out) {
  answered++;
  if (in->msgh_id == CRASH) *(volatile int *)8 = 1;
  if (in->msgh_id == ABORT) abort();
  return FALSE;
}

static void call(mach_port_t server, mach_port_t reply, int id) {
  message_t message = {{
      .msgh_bits = MACH_MSGH_BITS(MACH_MSG_TYPE_COPY_SEND, MACH_MSG_TYPE_MAKE_SEND_ONCE),
      .msgh_remote_port = server, .msgh_local_port = reply, .msgh_id = id}};
  mach_msg(&message.header, MACH_SEND_MSG | MACH_RCV_MSG, sizeof message.header, sizeof message, reply, 0, 0);
}

/* Exits with 3 if the name is not checked in yet. */
static mach_port_t look_up(char *name) {
  mach_port_t port;
  if (netname_look_up(name_server_port, "", name, &port)) exit(3);
  return port;
}

static void spawn(char *name, void (*entry)(void *)) {
  task_t child;
  task_create(mach_task_self(), TRUE, &child);
  task_set_name(child, name);
  mach_thread_start(child, entry, NULL, 0, NULL);
}

static message_t receive(mach_port_t port) {
  message_t message;
  mach_msg(&message.header, MACH_RCV_MSG, 0, sizeof message, port, 0, 0);
  return message;
}

/* Takes its parent's request, and calls back instead of answering. */
static void call_back(void *unused) {
  mach_port_t port = publish("child");
  call(look_up("parent"), mach_reply_port(), 1);
  receive(port);
  call(look_up("parent"), publish("child's inbox"), 200);
}

/* Both reply ports are checked in too, so the name server holds a send right to each. */
static void tangle(void) {
  mach_port_t port = publish("parent");
  spawn("child", call_back);
  mach_port_deallocate(mach_task_self(), receive(port).header.msgh_remote_port);
  call(look_up("child"), publish("parent's inbox"), 100);
}

static void touch(void *unused) {
  vm_address_t address = 0;
  vm_map(mach_task_self(), &address, 4 * PAGE, 0, TRUE, look_up("object"), PAGE, FALSE, VM_PROT_READ,
         VM_PROT_READ, VM_INHERIT_NONE);
  exit(((volatile char *)address)[2 * PAGE]);
}

/* Calls its object ready, and never supplies the page that its child wants. */
static void starve(void) {
  mach_port_t object = publish("object");
  spawn("reader", touch);
  message_t init = receive(object);
  mach_port_t control = *(mach_port_t *)(init.bytes + sizeof init.header + sizeof(mach_msg_type_t));
  memory_object_ready(control, FALSE, MEMORY_OBJECT_COPY_DELAY);
  receive(mach_reply_port());
}

static void send_badly(void) {
  struct {
    mach_msg_header_t header;
    mach_msg_type_t number_type;
    long number;
    mach_msg_type_t rights_type;
    long rights[2];
  } message = {
      {.msgh_bits = MACH_MSGH_BITS(MACH_MSG_TYPE_COPY_SEND, 0) | MACH_MSGH_BITS_COMPLEX,
       .msgh_size = sizeof message, .msgh_remote_port = publish(NULL), .msgh_id = 7},
      {.msgt_name = MACH_MSG_TYPE_INTEGER_64, .msgt_size = 64, .msgt_number = 1, .msgt_inline = 1}, 0,
      {.msgt_name = MACH_MSG_TYPE_COPY_SEND, .msgt_size = 64, .msgt_number = 2, .msgt_inline = 1},
      {mach_task_self(), 888}};
  mach_msg_send(&message.header);
  message.rights_type.msgt_size = 32;
  mach_msg_send(&message.header);
  message.header.msgh_remote_port = 999;
  mach_msg_send(&message.header);
  mach_port_deallocate(mach_task_self(), 777);
}

int main(int count, char **words) {
  for (char **next = words + 1, *verb; (verb = *next++);) {
#define ON(word) else if (!strcmp(verb, word))
    if (!strcmp(verb, "nap")) usleep(50000);
    ON("serve") mach_msg_server(demux, sizeof(message_t), publish(*next++));
    ON("call") call(look_up(next[0]), mach_reply_port(), atoi(next[1])), next += 2;
    ON("tangle") tangle();
    ON("starve") starve();
    ON("send-badly") send_badly();
    else return 92;
  }
  return 0;
}
