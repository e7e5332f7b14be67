/* The ELF format of programs. */
#pragma once
#include <stdint.h>

typedef uint16_t Elf32_Half, Elf64_Half;
typedef uint32_t Elf32_Word, Elf32_Addr, Elf32_Off, Elf64_Word;
typedef int32_t Elf32_Sword, Elf64_Sword;
typedef uint64_t Elf64_Xword, Elf64_Addr, Elf64_Off;
typedef int64_t Elf64_Sxword;

#pragma machvm count EI_: MAG0 MAG1 MAG2 MAG3 CLASS DATA VERSION PAD NIDENT=16
#pragma machvm count ELF: MAG0=0x7f MAG1=69 MAG2=76 MAG3=70 CLASSNONE=0 CLASS32 CLASS64
#pragma machvm count ELF: DATANONE DATA2LSB DATA2MSB
#pragma machvm count ET_: NONE REL EXEC DYN CORE LOPROC=0xff00 HIPROC=0xffff
#pragma machvm count EM_: NONE M32 SPARC 386 68K 88K 860=7 MIPS MIPS_RS4_BE=10 SPARC64 PARISC=15
#pragma machvm count EM_: PPC=20 X86_64=62 AARCH64=183
#pragma machvm count EV_: NONE CURRENT
#pragma machvm count SHN_: UNDEF LORESERVE=0xff00 LOPROC=0xff00 HIPROC=0xff1f ABS=0xfff1 COMMON
#pragma machvm count SHN_: HIRESERVE=0xffff
#pragma machvm count SHT_: NULL PROGBITS SYMTAB STRTAB RELA HASH DYNAMIC
#pragma machvm count SHT_: NOTE=7 NOBITS REL SHLIB DYNSYM
#pragma machvm count SHT_: LOPROC=0x70000000 HIPROC=0x7fffffff LOUSER HIUSER=0xffffffff
#pragma machvm bits SHF_: WRITE=1 ALLOC EXECINSTR MASKPROC=0xf0000000
#pragma machvm count STB_: LOCAL GLOBAL WEAK LOPROC=13 HIPROC=15
#pragma machvm count STT_: NOTYPE OBJECT FUNC SECTION FILE LOPROC=13 HIPROC=15
#pragma machvm count PT_: NULL LOAD DYNAMIC INTERP NOTE SHLIB PHDR GNU_STACK=0x6474e551
#pragma machvm count PT_: LOPROC=0x70000000 HIPROC=0x7fffffff
#pragma machvm bits PF_: X=1 W R MASKPROC=0xf0000000
#pragma machvm count DT_: NULL NEEDED PLTRELSZ PLTGOT HASH STRTAB SYMTAB RELA RELASZ RELAENT STRSZ
#pragma machvm count DT_: SYMENT=11 INIT FINI SONAME RPATH SYMBOLIC REL RELSZ RELENT PLTREL DEBUG
#pragma machvm count DT_: TEXTREL=22 JMPREL

/* The two headers that differ between the classes only in the width of a word. */
#define MACHVM_ELF_HEADERS(bits)                                                \
  typedef struct {                                                              \
    unsigned char e_ident[EI_NIDENT];                                           \
    uint16_t e_type, e_machine;                                                 \
    uint32_t e_version;                                                         \
    uint##bits##_t e_entry, e_phoff, e_shoff;                                   \
    uint32_t e_flags;                                                           \
    uint16_t e_ehsize, e_phentsize, e_phnum, e_shentsize, e_shnum, e_shstrndx;  \
  } Elf##bits##_Ehdr;                                                           \
  typedef struct elf##bits##_shdr {                                             \
    uint32_t sh_name, sh_type;                                                  \
    uint##bits##_t sh_flags, sh_addr, sh_offset, sh_size;                       \
    uint32_t sh_link, sh_info;                                                  \
    uint##bits##_t sh_addralign, sh_entsize;                                    \
  } Elf##bits##_Shdr
MACHVM_ELF_HEADERS(32);
MACHVM_ELF_HEADERS(64);
typedef Elf64_Ehdr Elf_Ehdr;
typedef Elf64_Shdr Elf_Shdr;

typedef struct {
  uint32_t p_type, p_offset, p_vaddr, p_paddr, p_filesz, p_memsz, p_flags, p_align;
} Elf32_Phdr;
typedef struct {
  uint32_t p_type, p_flags;
  uint64_t p_offset, p_vaddr, p_paddr, p_filesz, p_memsz, p_align;
} Elf64_Phdr, Elf_Phdr;

typedef struct {
  uint32_t st_name, st_value, st_size;
  uint8_t st_info, st_other;
  uint16_t st_shndx;
} Elf32_Sym;
typedef struct elf64_sym {
  uint32_t st_name;
  uint8_t st_info, st_other;
  uint16_t st_shndx;
  uint64_t st_value, st_size;
} Elf64_Sym, Elf_Sym;
#define ELF_ST_BIND(info) ((info) / 16)
#define ELF_ST_TYPE(info) ((info) % 16)
#define ELF_ST_INFO(binding, type) ((binding) * 16 + ELF_ST_TYPE(type))

typedef struct {
  uint32_t r_offset, r_info;
} Elf32_Rel;
typedef struct {
  uint32_t r_offset, r_info;
  int32_t r_addend;
} Elf32_Rela;
#define ELF32_R_SYM(info) ((info) / 256)
#define ELF32_R_TYPE(info) ((info) % 256)
#define ELF32_R_INFO(symbol, type) ((symbol) * 256 + ELF32_R_TYPE(type))

typedef struct {
  int32_t d_tag;
  union {
    uint32_t d_val, d_ptr;
  } d_un;
} Elf32_Dyn;
