/* BSD's disk labels. machvm's disks have DOS partitions, and answer none of these operations. */
#pragma once
#include <mach.h>
#include <machvm/ioctl.h>

#pragma machvm count : LABELSECTOR=0 LABELOFFSET=64 DISKMAGIC=0x82564557 NDDATA=5 NSPARE=5
#ifndef MAXPARTITIONS
#define MAXPARTITIONS 8
#endif
#pragma machvm count DTYPE_: SMD=1 MSCP DEC SCSI ESDI ST506 FLOPPY=10
#pragma machvm count FS_: UNUSED SWAP V6 V7 SYSV V71K V8 BSDFFS LINUXFS
#pragma machvm bits D_: REMOVABLE=1 ECC BADSECT RAMDISK CHAIN SSE=1

struct partition {
  unsigned int p_size, p_offset, p_fsize;
  unsigned char p_fstype, p_frag;
  unsigned short p_cpg;
};

struct disklabel {
  unsigned int d_magic;
  short d_type, d_subtype;
  char d_typename[16];
  union {
    char un_d_packname[16];
    struct {
      char *un_d_boot0, *un_d_boot1;
    } un_b;
  } d_un;
  unsigned int d_secsize, d_nsectors, d_ntracks, d_ncylinders, d_secpercyl, d_secperunit;
  unsigned short d_sparespertrack, d_sparespercyl;
  unsigned int d_acylinders;
  unsigned short d_rpm, d_interleave, d_trackskew, d_cylskew;
  unsigned int d_headswitch, d_trkseek, d_flags, d_drivedata[NDDATA], d_spare[NSPARE], d_magic2;
  unsigned short d_checksum, d_npartitions;
  unsigned int d_bbsize, d_sbsize;
  struct partition d_partitions[MAXPARTITIONS + 1];
};
#define d_packname d_un.un_d_packname
#define d_boot0 d_un.un_b.un_d_boot0
#define d_boot1 d_un.un_b.un_d_boot1
/* What an SMD and an ST506 drive keep in their words. */
#define d_smdflags d_drivedata[0]
#define d_mindist d_drivedata[1]
#define d_maxdist d_drivedata[2]
#define d_sdist d_drivedata[3]
#define d_precompcyl d_smdflags
#define d_gap3 d_mindist
#define d_step d_maxdist

struct format_op {
  char *df_buf;
  int df_count;
  recnum_t df_startblk;
  int df_reg[8];
};

#define DIOCGDINFO _IOR('d', 101, struct disklabel)
#define DIOCSDINFO _IOW('d', 102, struct disklabel)
#define DIOCWDINFO _IOW('d', 103, struct disklabel)
#define DIOCRFORMAT _IOWR('d', 105, struct format_op)
#define DIOCWFORMAT _IOWR('d', 106, struct format_op)
#define DIOCSSTEP _IOW('d', 107, int)
#define DIOCSRETRIES _IOW('d', 108, int)
#define DIOCWLABEL _IOW('d', 109, int)
#define DIOCSBAD _IOW('d', 110, struct dkbad)
