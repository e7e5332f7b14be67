/* The time, which is always in UTC. */
#pragma once
#include <sys/types.h>

#pragma machvm count : CLOCKS_PER_SEC=1000000 TIME_UTC=1
#pragma machvm count CLOCK_: REALTIME MONOTONIC PROCESS_CPUTIME_ID

struct timespec {
  time_t tv_sec;
  long tv_nsec;
};
struct tm {
  int tm_sec, tm_min, tm_hour, tm_mday, tm_mon, tm_year, tm_wday, tm_yday, tm_isdst;
};

time_t time(time_t *also);
clock_t clock(void);
int timespec_get(struct timespec *now, int base);
int clock_gettime(clockid_t which, struct timespec *now);
int nanosleep(const struct timespec *duration, struct timespec *left);

double difftime(time_t later, time_t earlier);
time_t mktime(struct tm *parts);
time_t timegm(struct tm *parts);
struct tm *gmtime(const time_t *when);
struct tm *gmtime_r(const time_t *when, struct tm *parts);
struct tm *localtime(const time_t *when);
struct tm *localtime_r(const time_t *when, struct tm *parts);
char *asctime(const struct tm *parts);
char *ctime(const time_t *when);
size_t strftime(char *to, size_t size, const char *format, const struct tm *parts);
