/* What the *_info and *_statistics routines fill in. Each *_COUNT is a size in 32-bit words. */
#ifndef MACHVM_INFO_H
#define MACHVM_INFO_H

#include <machvm/types.h>

#define MACHVM_WORDS(type) ((natural_t)(sizeof(type) / sizeof(natural_t)))

#define TASK_INFO_MAX 1024
typedef integer_t *task_info_t, task_info_data_t[TASK_INFO_MAX];
#define THREAD_INFO_MAX 1024
typedef integer_t *thread_info_t, thread_info_data_t[THREAD_INFO_MAX];
#define HOST_INFO_MAX 1024
typedef integer_t *host_info_t, host_info_data_t[HOST_INFO_MAX];
#define PROCESSOR_INFO_MAX 1024
typedef integer_t *processor_info_t, processor_info_data_t[PROCESSOR_INFO_MAX];
#define PROCESSOR_SET_INFO_MAX 1024
typedef integer_t *processor_set_info_t, processor_set_info_data_t[PROCESSOR_SET_INFO_MAX];
typedef integer_t task_flavor_t, thread_flavor_t, host_flavor_t, policy_t;
typedef integer_t cpu_type_t, cpu_subtype_t;

#define CPU_TYPE_I386 7
#define CPU_TYPE_X86_64 21
#define CPU_SUBTYPE_AT386 1
#define LOAD_SCALE 1000
#define TH_USAGE_SCALE 1000
#define TH_STATE_UNINTERRUPTIBLE 4
#define TH_STATE_HALTED 5
#define TH_FLAGS_SWAPPED 0x1

typedef struct task_basic_info {
  integer_t suspend_count, base_priority;
  vm_size_t virtual_size, resident_size;
  time_value_t user_time, system_time, creation_time;
  time_value64_t user_time64, system_time64, creation_time64;
} task_basic_info_data_t, *task_basic_info_t;
#define TASK_BASIC_INFO_COUNT MACHVM_WORDS(task_basic_info_data_t)

typedef struct task_events_info {
  long_natural_t faults, zero_fills, reactivations, pageins, cow_faults;
  long_natural_t messages_sent, messages_received;
} task_events_info_data_t, *task_events_info_t;
#define TASK_EVENTS_INFO_COUNT MACHVM_WORDS(task_events_info_data_t)

typedef struct task_thread_times_info {
  time_value_t user_time, system_time;
  time_value64_t user_time64, system_time64;
} task_thread_times_info_data_t, *task_thread_times_info_t;
#define TASK_THREAD_TIMES_INFO_COUNT MACHVM_WORDS(task_thread_times_info_data_t)

#define TASK_SECURITY_TOKEN_COUNT MACHVM_WORDS(security_token_t)

typedef struct thread_basic_info {
  time_value_t user_time, system_time;
  integer_t cpu_usage, base_priority, cur_priority, run_state, flags, suspend_count, sleep_time;
  time_value_t creation_time;
  time_value64_t user_time64, system_time64, creation_time64;
} thread_basic_info_data_t, *thread_basic_info_t;
#define THREAD_BASIC_INFO_COUNT MACHVM_WORDS(thread_basic_info_data_t)

typedef struct thread_sched_info {
  integer_t policy, data, base_priority, max_priority, cur_priority;
  integer_t depressed, depress_priority, last_processor;
} thread_sched_info_data_t, *thread_sched_info_t;
#define THREAD_SCHED_INFO_COUNT MACHVM_WORDS(thread_sched_info_data_t)

typedef struct host_basic_info {
  integer_t max_cpus, avail_cpus;
  vm_size_t memory_size;
  cpu_type_t cpu_type;
  cpu_subtype_t cpu_subtype;
} host_basic_info_data_t, *host_basic_info_t;
#define HOST_BASIC_INFO_COUNT MACHVM_WORDS(host_basic_info_data_t)

typedef struct host_sched_info {
  integer_t min_timeout, min_quantum;
} host_sched_info_data_t, *host_sched_info_t;
#define HOST_SCHED_INFO_COUNT MACHVM_WORDS(host_sched_info_data_t)

typedef struct host_load_info {
  integer_t avenrun[3], mach_factor[3];
} host_load_info_data_t, *host_load_info_t;
#define HOST_LOAD_INFO_COUNT MACHVM_WORDS(host_load_info_data_t)

typedef struct processor_basic_info {
  cpu_type_t cpu_type;
  cpu_subtype_t cpu_subtype;
  integer_t running, slot_num, is_master;
} processor_basic_info_data_t, *processor_basic_info_t;
#define PROCESSOR_BASIC_INFO_COUNT MACHVM_WORDS(processor_basic_info_data_t)

typedef struct processor_set_basic_info {
  integer_t processor_count, task_count, thread_count, load_average, mach_factor;
} processor_set_basic_info_data_t, *processor_set_basic_info_t;
#define PROCESSOR_SET_BASIC_INFO_COUNT MACHVM_WORDS(processor_set_basic_info_data_t)

typedef struct processor_set_sched_info {
  integer_t policies, max_priority;
} processor_set_sched_info_data_t, *processor_set_sched_info_t;
#define PROCESSOR_SET_SCHED_INFO_COUNT MACHVM_WORDS(processor_set_sched_info_data_t)

typedef struct vm_statistics {
  integer_t pagesize, free_count, active_count, inactive_count, wire_count, zero_fill_count;
  integer_t reactivations, pageins, pageouts, faults, cow_faults, lookups, hits;
} vm_statistics_data_t, *vm_statistics_t;

typedef struct vm_cache_statistics {
  integer_t cache_object_count, cache_count, active_tmp_count, inactive_tmp_count;
  integer_t active_perm_count, inactive_perm_count, dirty_count, laundry_count, writeback_count;
  integer_t slab_count, slab_reclaim_count;
} vm_cache_statistics_data_t, *vm_cache_statistics_t;

#endif
