/* The first Multiboot specification, in GNU Mach's words. */
#pragma once
#include <mach.h>

#pragma machvm count MULTIBOOT_: SEARCH=8192 MAGIC=0x1badb002 OS_MAGIC=0x1badb002 MUSTKNOW=0xffff
#pragma machvm count MULTIBOOT_: VALID=0x2badb002 LOADER_MAGIC=0x2badb002 OS_MEMORY_INFO=2
#pragma machvm count MULTIBOOT_: OS_FLAGS=2
#pragma machvm bits MULTIBOOT_: PAGE_ALIGN=1 MEMORY_INFO VIDEO_MODE AOUT_KLUDGE=0x10000
#pragma machvm bits MULTIBOOT_: MEMORY=1 BOOT_DEVICE CMDLINE MODS AOUT_SYMS ELF_SHDR MEM_MAP
#pragma machvm bits MULTIBOOT_LOADER_: MEMORY=1 CMDLINE=4 MODULES SHDR=0x20 MMAP
#pragma machvm count MULTIBOOT_VIDEO_: MODE_TYPE_LINEARFB MODE_TYPE_EGA_TEXT PARAM_NO_PREFERENCE=0
#pragma machvm count MULTIBOOT_FRAMEBUFFER_TYPE_: INDEXED RGB EGA_TEXT
#pragma machvm count : MULTIBOOT_FRAMEBUFFER=0x1000 MB_ARD_MEMORY=1

struct multiboot_module {
  vm_offset_t mod_start, mod_end, string;
  unsigned int reserved;
};
struct multiboot32_module {
  unsigned int mod_start, mod_end, string, reserved;
};
struct multiboot_os_module {
  void *mod_start, *mod_end;
  char *string;
};
struct multiboot_os_info {
  uint32_t flags;
  char *cmdline;
  struct multiboot_module *mods_addr;
  uint32_t mods_count;
};

#pragma pack(push, 1)
struct multiboot_header {
  uint32_t magic, flags, checksum, header_addr, load_addr, load_end_addr, bss_end_addr, entry_addr;
  uint32_t mode_type, width, height, depth;
};
struct multiboot_color {
  uint8_t red, green, blue;
};
struct multiboot_raw_module {
  uint32_t mod_start, mod_end, string, reserved;
};
struct multiboot_raw_mmap_entry {
  uint32_t size;
  uint64_t base_addr, length;
  uint32_t type;
};
struct multiboot_framebuffer_info {
  uint64_t framebuffer_addr;
  uint32_t framebuffer_pitch, framebuffer_width, framebuffer_height;
  uint8_t framebuffer_bpp, framebuffer_type;
  __extension__ union {
    __extension__ struct {
      uint32_t framebuffer_palette_addr;
      uint16_t framebuffer_palette_num_colors, machvm_padding;
    };
    __extension__ struct {
      uint8_t framebuffer_red_field_position, framebuffer_red_mask_size;
      uint8_t framebuffer_green_field_position, framebuffer_green_mask_size;
      uint8_t framebuffer_blue_field_position, framebuffer_blue_mask_size;
    };
  };
};
struct multiboot_raw_info {
  uint32_t flags, mem_lower, mem_upper, unused0, cmdline, mods_count, mods_addr;
  uint32_t shdr_num, shdr_size, shdr_addr, shdr_strndx, mmap_length, mmap_addr, unused1[9];
  struct multiboot_framebuffer_info fb_info;
};
#pragma pack(pop)
