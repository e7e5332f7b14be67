/* A thread is the pager of a memory object: it makes each page when it is first touched, and hears
 * of the changed ones when the object is unmapped. */
#include <mach.h>
#include <mach/memory_object_server.h>

/* memory_object_server calls these. Each message brings a reference to `control`; the first is
 * kept until the end. */
kern_return_t memory_object_init(mach_port_t object, mach_port_t control, mach_port_t name,
                                 vm_size_t page_size) {
  return memory_object_ready(control, FALSE, MEMORY_OBJECT_COPY_DELAY);
}

kern_return_t memory_object_data_request(mach_port_t object, mach_port_t control,
                                         vm_offset_t offset, vm_size_t size, vm_prot_t access) {
  vm_address_t page = 0;
  if (vm_allocate(mach_task_self(), &page, size, TRUE)) {
    memory_object_data_error(control, offset, size, KERN_RESOURCE_SHORTAGE);
  } else {
    sprintf((char *)page, "page %lu", atop(offset));
    /* TRUE gives the page away. It has no lock, is not precious, and needs no answer. */
    memory_object_data_supply(control, offset, page, size, TRUE, VM_PROT_NONE, FALSE, 0);
  }
  return mach_port_deallocate(mach_task_self(), control);
}

kern_return_t memory_object_data_return(mach_port_t object, mach_port_t control, vm_offset_t offset,
                                        vm_offset_t data, mach_msg_type_number_t size,
                                        boolean_t dirty, boolean_t kernel_copy) {
  printf("page %lu came back as \"%s\"\n", atop(offset), (char *)data);
  vm_deallocate(mach_task_self(), data, size);
  return mach_port_deallocate(mach_task_self(), control);
}

kern_return_t memory_object_terminate(mach_port_t object, mach_port_t control, mach_port_t name) {
  exit(0);
}

static void use_the_object(void *object) {
  vm_address_t start = 0, size = 16 * vm_page_size;
  kern_return_t code = vm_map(mach_task_self(), &start, size, 0, TRUE, *(mach_port_t *)object, 0,
                              FALSE, VM_PROT_DEFAULT, VM_PROT_ALL, VM_INHERIT_NONE);
  if (code) mach_error("vm_map:", code), exit(1);
  printf("read \"%s\"\n", (char *)start + ptoa(7));
  strcat((char *)start + ptoa(3), ", changed");
  vm_deallocate(mach_task_self(), start, size);
}

int main(void) {
  mach_port_t object = mach_reply_port();
  mach_port_insert_right(mach_task_self(), object, object, MACH_MSG_TYPE_MAKE_SEND);
  mach_thread_start(mach_task_self(), use_the_object, &object, 0, NULL);
  return mach_msg_server(memory_object_server, 0, object);
}
