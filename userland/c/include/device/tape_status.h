/* The status of a tape drive. machvm has none. */
#pragma once
#include <mach.h>
#include <machvm/ioctl.h>

struct tape_status {
  unsigned int mt_type, speed, density, flags;
};
#define TAPE_STATUS_COUNT MACHVM_WORDS(struct tape_status)
#pragma machvm count TAPE_: STATUS=0x6d0001 FLG_REWIND=1 FLG_WP
#pragma machvm count MT_IS: TS=1 HT TM MT UT CPC AR TMSCP CY SCSI

struct tape_params {
  unsigned int mt_operation, mt_repeat_count;
};
#pragma machvm count MT: WEOF FSF BSF FSR BSR REW OFFL NOP CACHE NOCACHE

struct mtget {
  short mt_type, mt_dsreg, mt_erreg, mt_resid;
  unsigned long mt_fileno, mt_blkno;
};

#define MTIOCTOP _IOW('m', 1, struct tape_params)
#define MTIOCGET _IOR('m', 2, struct mtget)
#define MTIOCIEOT _IO('m', 3)
#define MTIOCEEOT _IO('m', 4)
