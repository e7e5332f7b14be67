/* What a default pager tells of itself. */
#pragma once
#include <mach.h>

typedef struct default_pager_info {
  vm_size_t dpi_total_space, dpi_free_space, dpi_page_size;
} default_pager_info_t;
typedef struct default_pager_object {
  vm_offset_t dpo_object, dpo_size;
} default_pager_object_t, *default_pager_object_array_t;
typedef struct default_pager_page {
  vm_offset_t dpp_offset;
} default_pager_page_t, *default_pager_page_array_t;
typedef char default_pager_filename_t[256];
typedef const char *const_default_pager_filename_t;
