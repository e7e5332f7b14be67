/* MIG declares the routine like this, so stubs made from the kernel interface files clash with
 * <mach.h>. */
#include <mach/mach_types.h>
extern kern_return_t thread_set_state(mach_port_t, int, const thread_state_t,
                                      mach_msg_type_number_t);
extern kern_return_t processor_control(mach_port_t, const processor_info_t, mach_msg_type_number_t);
extern kern_return_t device_write(mach_port_t, dev_mode_t, recnum_t, io_buf_ptr_t,
                                  mach_msg_type_number_t, int *);
extern kern_return_t vm_allocate_contiguous(mach_port_t, mach_port_t, vm_address_t *,
                                            rpc_phys_addr_t *, vm_size_t, rpc_phys_addr_t,
                                            rpc_phys_addr_t, rpc_phys_addr_t);
int main(void) { return 0; }
