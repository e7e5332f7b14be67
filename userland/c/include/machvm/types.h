/* Mach's scalar types, its names for ports of each kind, and the types of the three servers. */
#ifndef MACHVM_TYPES_H
#define MACHVM_TYPES_H

#include <stdint.h>

typedef unsigned int natural_t;
typedef int integer_t, boolean_t, kern_return_t, mach_error_t;
typedef unsigned long long_natural_t, rpc_long_natural_t, rpc_uintptr_t;
typedef long long_integer_t, rpc_long_integer_t;

#ifndef TRUE
#define TRUE 1
#endif
#ifndef FALSE
#define FALSE 0
#endif

/* A return code is a system, a subsystem and a number. */

#define ERR_SUCCESS 0
#define err_none 0
#define err_system(system) ((mach_error_t)(((system) & 0x3fU) << 26))
#define err_sub(subsystem) (((subsystem) & 0xfff) << 14)
#define err_get_system(code) ((code) >> 26 & 0x3f)
#define err_get_sub(code) ((code) >> 14 & 0xfff)
#define err_get_code(code) ((code) & 0x3fff)
#define err_kern err_system(0)
#define err_us err_system(1)
#define err_server err_system(2)
#define err_mach_ipc err_system(4)
#define err_local err_system(0x3e)

/* Ports. */

typedef unsigned int mach_port_name_t, *mach_port_name_array_t;
typedef mach_port_name_t mach_port_t, *mach_port_array_t, port_t, *port_array_t;
typedef const mach_port_t *const_mach_port_array_t, *const_mach_port_name_array_t;
typedef natural_t mach_port_right_t, mach_port_type_t, *mach_port_type_array_t, mach_port_ktype_t;
typedef natural_t mach_port_urefs_t, mach_port_seqno_t, mach_port_mscount_t, mach_port_msgcount_t;
typedef natural_t mach_port_rights_t;
typedef integer_t mach_port_delta_t;

#define MACH_PORT_NULL 0
#define MACH_PORT_DEAD ((mach_port_t)~0)
#define MACH_PORT_VALID(port) ((port) != MACH_PORT_NULL && (port) != MACH_PORT_DEAD)
#define MACH_PORT_NAME_NULL MACH_PORT_NULL
#define MACH_PORT_NAME_DEAD MACH_PORT_DEAD
#define MACH_PORT_NAME_VALID(name) MACH_PORT_VALID(name)
#define PORT_NULL MACH_PORT_NULL
#define TASK_NULL MACH_PORT_NULL
#define THREAD_NULL MACH_PORT_NULL
#define HOST_NULL MACH_PORT_NULL
#define LEDGER_NULL MACH_PORT_NULL
#define PROCESSOR_NULL MACH_PORT_NULL
#define PROCESSOR_SET_NULL MACH_PORT_NULL
#define MEMORY_OBJECT_NULL MACH_PORT_NULL

#define MACH_PORT_RIGHT_NUMBER 5
#define MACH_PORT_TYPE(right) ((mach_port_type_t)1 << (16 + (right)))
#define MACH_PORT_TYPE_NONE 0
#define MACH_PORT_TYPE_SEND_RECEIVE (MACH_PORT_TYPE_SEND | MACH_PORT_TYPE_RECEIVE)
#define MACH_PORT_TYPE_SEND_RIGHTS (MACH_PORT_TYPE_SEND | MACH_PORT_TYPE_SEND_ONCE)
#define MACH_PORT_TYPE_PORT_RIGHTS (MACH_PORT_TYPE_SEND_RIGHTS | MACH_PORT_TYPE_RECEIVE)
#define MACH_PORT_TYPE_PORT_OR_DEAD (MACH_PORT_TYPE_PORT_RIGHTS | MACH_PORT_TYPE_DEAD_NAME)
#define MACH_PORT_TYPE_ALL_RIGHTS (MACH_PORT_TYPE_PORT_OR_DEAD | MACH_PORT_TYPE_PORT_SET)

typedef struct mach_port_status {
  mach_port_name_t mps_pset;
  mach_port_seqno_t mps_seqno;
  mach_port_mscount_t mps_mscount;
  mach_port_msgcount_t mps_qlimit, mps_msgcount;
  mach_port_rights_t mps_sorights;
  boolean_t mps_srights, mps_pdrequest, mps_nsrequest;
} mach_port_status_t;

/* Kernel objects, each known by a port. */

typedef mach_port_t task_t, task_port_t, vm_task_t, vm_map_t, ipc_space_t;
typedef mach_port_t *task_array_t, *task_port_array_t;
typedef mach_port_t thread_t, thread_port_t, thread_act_t, thread_act_port_t;
typedef mach_port_t *thread_array_t, *thread_port_array_t, *thread_act_array_t;
typedef mach_port_t *thread_act_port_array_t;
typedef mach_port_t host_t, host_name_t, host_name_port_t, host_priv_t, host_security_t;
typedef mach_port_t host_priv_port_t, host_security_port_t, security_port_t;
typedef mach_port_t processor_t, processor_port_t, processor_name_t;
typedef mach_port_t *processor_array_t, *processor_port_array_t, *processor_name_array_t;
typedef mach_port_t processor_set_t, processor_set_name_t;
typedef mach_port_t *processor_set_array_t, *processor_set_name_array_t;
typedef mach_port_t memory_object_t, memory_object_control_t, memory_object_name_t, device_t;
typedef mach_port_t *memory_object_array_t;
typedef int memory_object_copy_strategy_t, memory_object_return_t;
typedef mach_port_t ledger_t, ledger_port_t, *ledger_array_t, *ledger_port_array_t;

/* A number of bytes. */
typedef long ledger_item_t;
#define LEDGER_ITEM_INFINITY ((ledger_item_t)~0)
#define LEDGER_ITEM_INFINITE LEDGER_ITEM_INFINITY

typedef struct security_token {
  unsigned int val[2];
} security_token_t;

#define KERNEL_DEBUG_NAME_MAX 64
typedef char kernel_debug_name_t[KERNEL_DEBUG_NAME_MAX];
typedef const char *const_kernel_debug_name_t;
#define KERNEL_VERSION_MAX 512
typedef char kernel_version_t[KERNEL_VERSION_MAX];

/* Options of host_reboot. */
#define RB_AUTOBOOT 0
#define RB_HALT 0x8

/* Memory. */

typedef uintptr_t vm_offset_t, vm_address_t, vm_size_t, pointer_t;
typedef uintptr_t rpc_vm_offset_t, rpc_vm_address_t, rpc_vm_size_t;
typedef uintptr_t mach_vm_address_t, mach_vm_offset_t, mach_vm_size_t;
typedef vm_offset_t *rpc_vm_offset_array_t, *rpc_vm_size_array_t;
typedef vm_offset_t *vm_offset_array_t, *vm_size_array_t, *emulation_vector_t;
typedef unsigned long long phys_addr_t, rpc_phys_addr_t, *rpc_phys_addr_array_t;
typedef int vm_prot_t, vm_inherit_t, vm_wire_t, vm_sync_t, vm_machine_attribute_val_t;
typedef unsigned int vm_machine_attribute_t;

#define VM_INHERIT_DEFAULT VM_INHERIT_COPY
#pragma machvm count VM_FLAGS_: FIXED ANYWHERE
#define VM_MIN_ADDRESS 0ULL
#define VM_MAX_ADDRESS 0x800000000000ULL
#define MATTR_CACHE 1
#define MATTR_MIGRATE 2
#define MATTR_REPLICATE 4
#define MATTR_VAL_OFF 0
#define MATTR_VAL_ON 1
#define MATTR_VAL_GET 2
#define MATTR_VAL_CACHE_FLUSH 6
#define MATTR_VAL_DCACHE_FLUSH 7
#define MATTR_VAL_ICACHE_FLUSH 8

#ifndef PAGE_SIZE
#define PAGE_SIZE 4096
#endif
#define PAGE_SHIFT 12
#define PAGE_MASK 4095
#define trunc_page(address) ((vm_offset_t)(address) & ~(vm_offset_t)PAGE_MASK)
#define round_page(address) trunc_page((vm_offset_t)(address) + PAGE_MASK)
#define page_aligned(address) (((vm_offset_t)(address) & PAGE_MASK) == 0)
#define atop(address) ((vm_size_t)(address) >> PAGE_SHIFT)
#define ptoa(page) ((vm_offset_t)(page) << PAGE_SHIFT)
#pragma machvm count : BYTE_SIZE=8 I386_PGBYTES=4096 I386_PGSHIFT=12
#define trunc_phys trunc_page
#define round_phys round_page
#define phys_aligned page_aligned
#define i386_trunc_page trunc_page
#define i386_round_page round_page
#define i386_btop atop
#define i386_ptob ptoa

/* Time. */

typedef struct time_value {
  long_integer_t seconds;
  integer_t microseconds;
} time_value_t, rpc_time_value_t;
#define rpc_time_value time_value

typedef struct time_value64 {
  int64_t seconds, nanoseconds;
} time_value64_t;

/* The page that the `time` device maps. A reading is whole if it equals its check field. */
typedef struct mapped_time_value {
  integer_t seconds, microseconds, check_seconds;
  time_value64_t time_value;
  int64_t check_seconds64;
  time_value64_t uptime_value;
  int64_t check_upseconds64;
} mapped_time_value_t;

#define TIME_MICROS_MAX 1000000
#define TIME_NANOS_MAX 1000000000
#define time_value_add_usec(time, count)                       \
  ((time)->microseconds += (count),                            \
   (time)->seconds += (time)->microseconds / TIME_MICROS_MAX,  \
   (void)((time)->microseconds %= TIME_MICROS_MAX))
#define time_value_add(time, other) \
  ((time)->seconds += (other)->seconds, time_value_add_usec(time, (other)->microseconds))
#define time_value64_init(time) ((void)((time)->seconds = (time)->nanoseconds = 0))
#define time_value64_add_nanos(time, count) machvm_add_time(time, 0, count)
#define time_value64_sub_nanos(time, count) machvm_add_time(time, 0, -(int64_t)(count))
#define time_value64_add(time, other) machvm_add_time(time, (other)->seconds, (other)->nanoseconds)
#define time_value64_sub(time, other) \
  machvm_add_time(time, -(other)->seconds, -(other)->nanoseconds)

#define time_value_assert(time) assert((natural_t)(time)->microseconds < TIME_MICROS_MAX)
#define time_value64_assert(time) assert((uint64_t)(time)->nanoseconds < TIME_NANOS_MAX)

#define MACHVM_SET_TIME(whole, fraction, new_whole, new_fraction) \
  ((whole) = (new_whole), (void)((fraction) = (new_fraction)))
#define TIME_VALUE64_TO_TIME_VALUE(from, to) \
  MACHVM_SET_TIME((to)->seconds, (to)->microseconds, (from)->seconds, (from)->nanoseconds / 1000)
#define TIME_VALUE_TO_TIME_VALUE64(from, to) \
  MACHVM_SET_TIME((to)->seconds, (to)->nanoseconds, (from)->seconds, (from)->microseconds * 1000)
#define TIME_VALUE_TO_TIMESPEC(from, to) \
  MACHVM_SET_TIME((to)->tv_sec, (to)->tv_nsec, (from)->seconds, (from)->microseconds * 1000)
#define TIME_VALUE64_TO_TIMESPEC(from, to) \
  MACHVM_SET_TIME((to)->tv_sec, (to)->tv_nsec, (from)->seconds, (from)->nanoseconds)
#define TIMESPEC_TO_TIME_VALUE(to, from) \
  MACHVM_SET_TIME((to)->seconds, (to)->microseconds, (from)->tv_sec, (from)->tv_nsec / 1000)
#define TIMESPEC_TO_TIME_VALUE64(to, from) \
  MACHVM_SET_TIME((to)->seconds, (to)->nanoseconds, (from)->tv_sec, (from)->tv_nsec)

static __inline__ void machvm_add_time(time_value64_t *time, int64_t seconds, int64_t nanoseconds) {
  int64_t sum = time->nanoseconds + nanoseconds;
  int64_t carry = sum / TIME_NANOS_MAX - (sum % TIME_NANOS_MAX < 0);
  time->seconds += seconds + carry;
  time->nanoseconds = sum - carry * TIME_NANOS_MAX;
}

/* As the fraction of an adjustment: only read the one in progress. */
#define MACH_ADJTIME_USECS_OMIT TIME_MICROS_MAX
#define MACH_ADJTIME_NSECS_OMIT TIME_NANOS_MAX

/* Devices. */

#define IO_INBAND_MAX 128
#define DEV_STATUS_MAX 1024
#define D_SUCCESS 0
#define DEV_GET_SIZE_DEVICE_SIZE 0
#define DEV_GET_SIZE_RECORD_SIZE 1
#define DEV_GET_SIZE_COUNT 2
#define DEV_GET_RECORDS_DEVICE_RECORDS 0
#define DEV_GET_RECORDS_RECORD_SIZE 1
#define DEV_GET_RECORDS_COUNT 2
typedef char dev_name_t[128], *io_buf_ptr_t, io_buf_ptr_inband_t[IO_INBAND_MAX];
typedef const char *const_dev_name_t, *const_io_buf_ptr_t, *const_io_buf_ptr_inband_t;
typedef unsigned int dev_mode_t, dev_flavor_t;
typedef long_natural_t recnum_t, rpc_recnum_t;
typedef int io_return_t, *dev_status_t, dev_status_data_t[DEV_STATUS_MAX];
typedef struct {
  vm_offset_t data;
  vm_size_t count;
} io_buf_vec_t, rpc_io_buf_vec_t;

/* The servers. A string that fills its array has no terminator. */

#define NETNAME_SUCCESS 0
#define ENV_SUCCESS 0
#define env_name_size 80
#define env_val_size 2048
typedef char netname_name_t[80];
typedef char env_name_t[env_name_size], env_str_val_t[env_val_size], *env_str_t;
typedef const char *const_netname_name_t, *const_env_name_t, *const_env_str_val_t;
typedef env_name_t *env_name_list;
typedef env_str_val_t *env_str_list;

#endif
