/* macOS's names for the routines of memory that it shares with Mach. */
#pragma once
#include <mach.h>

#define mach_vm_allocate vm_allocate
#define mach_vm_deallocate vm_deallocate
#define mach_vm_protect vm_protect
#define mach_vm_inherit vm_inherit
#define mach_vm_read vm_read
#define mach_vm_write vm_write
#define mach_vm_copy vm_copy
