/* The time in microseconds. */
#pragma once
#include <time.h>

struct timeval {
  time_t tv_sec;
  suseconds_t tv_usec;
};
struct timezone {
  int tz_minuteswest, tz_dsttime;
};

int gettimeofday(struct timeval *now, void *zone);

#define MACHVM_MICROSECONDS(time) ((time)->tv_sec * 1000000 + (time)->tv_usec)
static __inline__ void machvm_set_timeval(struct timeval *time, long microseconds) {
  time->tv_sec = microseconds / 1000000 - (microseconds % 1000000 < 0);
  time->tv_usec = microseconds - time->tv_sec * 1000000;
}
#define timerclear(time) machvm_set_timeval(time, 0)
#define timerisset(time) (MACHVM_MICROSECONDS(time) != 0)
#define timercmp(left, right, order) (MACHVM_MICROSECONDS(left) order MACHVM_MICROSECONDS(right))
#define timeradd(left, right, to) machvm_set_timeval(to, timercmp(left, right, +))
#define timersub(left, right, to) machvm_set_timeval(to, timercmp(left, right, -))
