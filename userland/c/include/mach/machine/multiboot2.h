/* The second Multiboot specification. */
#pragma once
#include <stdint.h>

#pragma machvm count MULTIBOOT2_: SEARCH=32768 HEADER_MAGIC=0xe85250d6 BOOTLOADER_MAGIC=0x36d76289
#pragma machvm count MULTIBOOT2_: HEADER_ALIGN=8 MOD_ALIGN=4096 INFO_ALIGN=8 TAG_ALIGN=8
#pragma machvm count MULTIBOOT2_TAG_TYPE_: END CMDLINE BOOT_LOADER_NAME MODULE BASIC_MEMINFO BOOTDEV
#pragma machvm count MULTIBOOT2_TAG_TYPE_: MMAP=6 VBE FRAMEBUFFER ELF_SECTIONS APM
#pragma machvm count MULTIBOOT2_TAG_TYPE_: EFI32=11 EFI64 SMBIOS
#pragma machvm count MULTIBOOT2_TAG_TYPE_: ACPI_OLD=14 ACPI_NEW NETWORK EFI_MMAP EFI_BS EFI32_IH
#pragma machvm count MULTIBOOT2_TAG_TYPE_: EFI64_IH=20 LOAD_BASE_ADDR
#pragma machvm count MULTIBOOT2_HEADER_TAG_: END INFORMATION_REQUEST ADDRESS ENTRY_ADDRESS
#pragma machvm count MULTIBOOT2_HEADER_TAG_: CONSOLE_FLAGS=4 FRAMEBUFFER MODULE_ALIGN EFI_BS
#pragma machvm count MULTIBOOT2_HEADER_TAG_: ENTRY_ADDRESS_EFI64=9 RELOCATABLE OPTIONAL=1
#pragma machvm count MULTIBOOT2_ARCHITECTURE_: I386 MIPS32=4
#pragma machvm count MULTIBOOT2_LOAD_PREFERENCE_: NONE LOW HIGH
#pragma machvm count MULTIBOOT2_CONSOLE_FLAGS_: CONSOLE_REQUIRED=1 EGA_TEXT_SUPPORTED
#pragma machvm count MULTIBOOT2_MEMORY_: AVAILABLE=1 RESERVED ACPI_RECLAIMABLE NVS BADRAM
#pragma machvm count MULTIBOOT2_FRAMEBUFFER_TYPE_: INDEXED RGB EGA_TEXT
#define MULTIBOOT2_NEXT_TAG_OFFSET(size) (((size) + 7) / 8 * 8)

/* A tag that the loader passes, and one that a kernel's header has. */
#define MACHVM_TAG(name, ...) \
  __extension__ struct multiboot2_##name { uint32_t type, size; __VA_ARGS__ }
#define MACHVM_REQUEST(name, ...) \
  __extension__ struct multiboot2_header_##name { uint16_t type, flags; uint32_t __VA_ARGS__; }

#pragma pack(push, 1)
struct multiboot2_header {
  uint32_t magic, architecture, header_length, checksum;
};
MACHVM_REQUEST(tag, size);
MACHVM_REQUEST(tag_module_align, size);
MACHVM_REQUEST(tag_information_request, size, requests[0]);
MACHVM_REQUEST(tag_address, size, header_addr, load_addr, load_end_addr, bss_end_addr);
MACHVM_REQUEST(tag_entry_address, size, entry_addr);
MACHVM_REQUEST(tag_console_flags, size, console_flags);
MACHVM_REQUEST(tag_framebuffer, size, width, height, depth);
MACHVM_REQUEST(tag_relocatable, size, min_addr, max_addr, align, preference);

struct multiboot2_color {
  uint8_t red, green, blue;
};
typedef struct multiboot2_mmap_entry {
  uint64_t addr, len;
  uint32_t type, zero;
} multiboot2_memory_map_t;
__extension__ struct multiboot2_raw_info {
  uint32_t total_size, reserved;
  uint8_t content[0];
};
struct multiboot2_vbe_info_block {
  uint8_t external_specification[512];
};
struct multiboot2_vbe_mode_info_block {
  uint8_t external_specification[256];
};

MACHVM_TAG(tag, );
MACHVM_TAG(tag_string, char string[0];);
MACHVM_TAG(tag_module, uint32_t mod_start, mod_end; char cmdline[0];);
MACHVM_TAG(tag_basic_meminfo, uint32_t mem_lower, mem_upper;);
MACHVM_TAG(tag_bootdev, uint32_t biosdev, slice, part;);
MACHVM_TAG(tag_mmap, uint32_t entry_size, entry_version; multiboot2_memory_map_t entries[0];);
MACHVM_TAG(tag_vbe, uint16_t vbe_mode, vbe_interface_seg, vbe_interface_off, vbe_interface_len;
           struct multiboot2_vbe_info_block vbe_control_info;
           struct multiboot2_vbe_mode_info_block vbe_mode_info;);
MACHVM_TAG(tag_framebuffer_common, uint64_t framebuffer_addr;
           uint32_t framebuffer_pitch, framebuffer_width, framebuffer_height;
           uint8_t framebuffer_bpp, framebuffer_type; uint16_t reserved;);
MACHVM_TAG(tag_elf_sections, uint32_t num, entsize, shndx; char sections[0];);
MACHVM_TAG(tag_apm, uint16_t version, cseg; uint32_t offset;
           uint16_t cseg_16, dseg, flags, cseg_len, cseg_16_len, dseg_len;);
MACHVM_TAG(tag_efi32, uint32_t pointer;);
MACHVM_TAG(tag_efi64, uint64_t pointer;);
MACHVM_TAG(tag_efi32_ih, uint32_t pointer;);
MACHVM_TAG(tag_efi64_ih, uint64_t pointer;);
MACHVM_TAG(tag_efi_mmap, uint32_t descr_size, descr_vers; uint8_t efi_mmap[0];);
MACHVM_TAG(tag_smbios, uint8_t major, minor, reserved[6], tables[0];);
MACHVM_TAG(tag_old_acpi, uint8_t rsdp[0];);
MACHVM_TAG(tag_new_acpi, uint8_t rsdp[0];);
MACHVM_TAG(tag_network, uint8_t dhcpack[0];);
MACHVM_TAG(tag_load_base_addr, uint32_t load_base_addr;);

__extension__ struct multiboot2_tag_framebuffer {
  struct multiboot2_tag_framebuffer_common common;
  union {
    struct {
      uint16_t framebuffer_palette_num_colors;
      struct multiboot2_color framebuffer_palette[0];
    };
    struct {
      uint8_t framebuffer_red_field_position, framebuffer_red_mask_size,
          framebuffer_green_field_position, framebuffer_green_mask_size,
          framebuffer_blue_field_position, framebuffer_blue_mask_size;
    };
  };
};
#pragma pack(pop)
