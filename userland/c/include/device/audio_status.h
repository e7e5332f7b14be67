/* The status of an audio device. machvm has none. */
#pragma once
#include <machvm/ioctl.h>
#include <string.h>

#pragma machvm count AUDIO_: MIN_GAIN=0 MAX_GAIN=255 ENCODING_ULAW=1 ENCODING_ALAW MIKE=1
#pragma machvm count AUDIO_: SPEAKER=1 HEADPHONE

struct audio_prinfo {
  unsigned int sample_rate, channels, precision, encoding, gain, port, seek, ispare[3];
  unsigned int samples, eof;
  unsigned char pause, error, waiting, cspare[3], open, active;
};
typedef struct audio_info {
  struct audio_prinfo play, record;
  unsigned int monitor_gain, blocksize, hiwat, lowat, backlog;
} audio_info_t;
#define AUDIO_INITINFO(info) ((void)memset(info, 0xff, sizeof(audio_info_t)))

struct mapreg {
  unsigned short mr_x[8], mr_r[8], mr_gx, mr_gr, mr_ger, mr_stgr, mr_ftgr, mr_atgr;
  unsigned char mr_mmr1, mr_mmr2;
};
struct audio_ioctl {
  short control;
  unsigned char data[46];
};

#define AUDIO_GETINFO _IOR('A', 21, audio_info_t)
#define AUDIO_SETINFO _IOWR('A', 22, audio_info_t)
#define AUDIO_DRAIN _IO('A', 23)
#define AUDIO_FLUSH _IO('A', 24)
#define AUDIO_WSEEK _IOR('A', 25, unsigned int)
#define AUDIO_RERROR _IOR('A', 26, int)
#define AUDIO_WERROR _IOR('A', 27, int)
#define AUDIO_GETMAP _IOR('A', 27, struct mapreg)
#define AUDIO_SETMAP _IOW('A', 28, struct mapreg)
#define AUDIOGETREG _IOWR('i', 1, struct audio_ioctl)
#define AUDIOSETREG _IOW('i', 2, struct audio_ioctl)
