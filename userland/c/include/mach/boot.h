/* The modules of a Mach 4 boot image. */
#pragma once
#include <mach.h>

#pragma machvm count : BMOD_MAGIC=0x424d4f44 BRZV_BOOTSTRAP=66 BRZV_DATA=68 BRZV_KERNEL=75

struct boot_rendezvous {
  struct boot_rendezvous *next;
  int code;
};
struct boot_image_info {
  struct boot_module *first_bmod;
  struct boot_rendezvous *first_rzv;
  vm_offset_t start, end;
};
struct boot_module {
  int magic, (*init)(struct boot_image_info *);
  vm_offset_t text, etext, data, edata, bss, ebss;
};
#define BMOD_VALID(module) (BMOD_MAGIC == (module)->magic)
#define BMOD_NEXT(module) ((struct boot_module *)(module)->edata)
