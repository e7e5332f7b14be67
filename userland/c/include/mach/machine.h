/* The kinds of processor that Mach has run on. */
#pragma once
#include <mach.h>

#pragma machvm count CPU_STATE_: USER SYSTEM IDLE MAX

typedef struct machine_info {
  integer_t major_version, minor_version, max_cpus, avail_cpus;
  vm_size_t memory_size;
} machine_info_data_t, *machine_info_t;

typedef struct machine_slot {
  integer_t is_cpu;
  cpu_type_t cpu_type;
  cpu_subtype_t cpu_subtype;
  integer_t running, cpu_ticks[CPU_STATE_MAX], clock_freq;
} machine_slot_data_t, *machine_slot_t;

#pragma machvm count CPU_TYPE_: VAX=1 ROMP MC68020 NS32032 NS32332 NS32532
#pragma machvm count CPU_TYPE_: MIPS=8 MC68030 MC68040 HPPA
#pragma machvm count CPU_TYPE_: ARM=12 MC88000 SPARC I860 ALPHA I486
#pragma machvm count CPU_TYPE_: PENTIUM=18 PENTIUMPRO POWERPC ARM64=22

#pragma machvm count CPU_SUBTYPE_: VAX780=1 VAX785 VAX750 VAX730 UVAXI
#pragma machvm count CPU_SUBTYPE_: UVAXII=6 VAX8200 VAX8500 VAX8600
#pragma machvm count CPU_SUBTYPE_: VAX8650=10 VAX8800 UVAXIII RT_PC=1 RT_APC RT_135
#pragma machvm count CPU_SUBTYPE_: SUN3_50=1 SUN3_160 SUN3_260 SUN3_110 SUN3_60 HP_320 HP_330 HP_350
#pragma machvm count CPU_SUBTYPE_: MMAX_DPC=1 SQT MMAX_APC_FPU MMAX_APC_FPA
#pragma machvm count CPU_SUBTYPE_: MMAX_XPC=5 PC532 MMAX_JPC=1
#pragma machvm count CPU_SUBTYPE_: EXL=2 iPSC386 SYMMETRY PS2 NeXT=1 HP_340 HP_360 HP_370 LUNA88K=2
#pragma machvm count CPU_SUBTYPE_MIPS_: R2300=1 R2600 R2800 R2000a R2000 R3000a R3000
#pragma machvm count CPU_SUBTYPE_HPPA_: 825=1 835 840 850 855
#pragma machvm count CPU_SUBTYPE_ARM_: A500_ARCH=1 A500 A440 M4 A680
#pragma machvm count CPU_SUBTYPE_SUN4: _260=1 _110 _330 C_60 C_65 C_20 C_30 C_40 C_50 C_75
#pragma machvm count CPU_SUBTYPE_: iPSC860=1 OKI860 ALPHA_EV3=1 ALPHA_EV4 ALPHA_ISP ALPHA_21064
