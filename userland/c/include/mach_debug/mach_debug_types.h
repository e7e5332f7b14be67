/* What GNU Mach's debugging interface tells of its own tables. */
#pragma once
#include <mach.h>

typedef char symtab_name_t[32];
typedef const char *const_symtab_name_t;

typedef struct hash_info_bucket {
  unsigned int hib_count;
} hash_info_bucket_t, *hash_info_bucket_array_t;

#define CACHE_NAME_MAX_LEN 32
typedef struct cache_info {
  int flags;
  vm_size_t cpu_pool_size, obj_size, align, buf_size, slab_size;
  long_natural_t bufs_per_slab, nr_objs, nr_bufs, nr_slabs, nr_free_slabs;
  char name[CACHE_NAME_MAX_LEN];
} cache_info_t, *cache_info_array_t;

typedef struct vm_region_info {
  vm_offset_t vri_start, vri_end;
  int vri_protection, vri_max_protection, vri_inheritance;
  unsigned int vri_wired_count, vri_user_wired_count;
  vm_offset_t vri_object, vri_offset;
  integer_t vri_needs_copy;
  unsigned int vri_sharing;
} vm_region_info_t, *vm_region_info_array_t;

typedef uint32_t vm_object_info_state_t, vm_page_info_state_t;
#pragma machvm bits VOI_STATE_: PAGER_CREATED=1 PAGER_INITIALIZED PAGER_READY CAN_PERSIST INTERNAL
#pragma machvm bits VOI_STATE_: TEMPORARY=0x20 ALIVE LOCK_IN_PROGRESS LOCK_RESTART
#pragma machvm bits VPI_STATE_: BUSY=1 WANTED TABLED FICTITIOUS PRIVATE ABSENT ERROR DIRTY PRECIOUS
#pragma machvm bits VPI_STATE_: OVERWRITING=0x200 INACTIVE ACTIVE LAUNDRY
#pragma machvm bits VPI_STATE_: FREE=0x2000 REFERENCE PAGER=0x80000000

typedef struct vm_object_info {
  vm_offset_t voi_object, voi_pagesize, voi_size;
  unsigned int voi_ref_count, voi_resident_page_count, voi_absent_count;
  vm_offset_t voi_copy, voi_shadow, voi_shadow_offset, voi_paging_offset;
  memory_object_copy_strategy_t voi_copy_strategy;
  vm_offset_t voi_last_alloc;
  unsigned int voi_paging_in_progress;
  vm_object_info_state_t voi_state;
} vm_object_info_t, *vm_object_info_array_t;

#define MACHVM_PAGE_INFO(name, address_t) \
  typedef struct name {                   \
    vm_offset_t vpi_offset;               \
    address_t vpi_phys_addr;              \
    unsigned int vpi_wire_count;          \
    vm_prot_t vpi_page_lock, vpi_unlock_request; \
    vm_page_info_state_t vpi_state;       \
  } name##_t, *name##_array_t
MACHVM_PAGE_INFO(vm_page_info, vm_offset_t);
MACHVM_PAGE_INFO(vm_page_phys_info, phys_addr_t);
