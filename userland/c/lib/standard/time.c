/* Clocks and the calendar. */
#include "../internal.h"

#include <mach/mach_time.h>
#include <sys/resource.h>

enum { DAY = 86400, BILLION = 1000000000 };

static long microseconds(time_value_t time) { return time.seconds * 1000000 + time.microseconds; }

#define READ_OWN(flavor, to) \
  task_info(mach_task_self(), flavor, (task_info_t)&to, &(natural_t){MACHVM_WORDS(to)})

PUBLIC int getrusage(int who, struct rusage *usage) {
  /* The first has the times of the threads that have ended. */
  struct task_basic_info dead;
  struct task_thread_times_info live;
  struct task_events_info events;
  if (who != RUSAGE_SELF) return fail(EINVAL);
  if (READ_OWN(TASK_BASIC_INFO, dead) || READ_OWN(TASK_THREAD_TIMES_INFO, live) ||
      READ_OWN(TASK_EVENTS_INFO, events))
    return fail(EIO);
  *usage = (struct rusage){.ru_minflt = events.faults - events.pageins,
                           .ru_majflt = events.pageins,
                           .ru_msgsnd = events.messages_sent,
                           .ru_msgrcv = events.messages_received};
  machvm_set_timeval(&usage->ru_utime, microseconds(dead.user_time) + microseconds(live.user_time));
  machvm_set_timeval(&usage->ru_stime,
                     microseconds(dead.system_time) + microseconds(live.system_time));
  return 0;
}

/* In nanoseconds, or -1. */
static long read_clock(clockid_t which) {
  if (which == CLOCK_PROCESS_CPUTIME_ID) {
    struct rusage used;
    return getrusage(RUSAGE_SELF, &used) ?: 1000 * timercmp(&used.ru_utime, &used.ru_stime, +);
  }
  if (which != CLOCK_REALTIME && which != CLOCK_MONOTONIC) return fail(EINVAL);
  time_value64_t now;
  host_t host = mach_host_self();
  kern_return_t code = (which == CLOCK_REALTIME ? host_get_time64 : host_get_uptime64)(host, &now);
  mach_port_deallocate(mach_task_self(), host);
  return code ? fail(EIO) : now.seconds * BILLION + now.nanoseconds;
}

PUBLIC int clock_gettime(clockid_t which, struct timespec *now) {
  long reading = read_clock(which);
  *now = (struct timespec){reading / BILLION, reading % BILLION};
  return -(reading < 0);
}

PUBLIC int timespec_get(struct timespec *now, int base) {
  return base == TIME_UTC && !clock_gettime(CLOCK_REALTIME, now) ? base : 0;
}

PUBLIC int gettimeofday(struct timeval *now, void *zone) {
  long reading = read_clock(CLOCK_REALTIME);
  if (now) machvm_set_timeval(now, reading / 1000);
  if (zone) *(struct timezone *)zone = (struct timezone){0};
  return -(reading < 0);
}

static long floor_divide(long left, long right) { return left / right - (left % right < 0); }

PUBLIC time_t time(time_t *also) {
  time_t now = floor_divide(read_clock(CLOCK_REALTIME), BILLION);
  return also ? *also = now : now;
}

PUBLIC clock_t clock(void) { return floor_divide(read_clock(CLOCK_PROCESS_CPUTIME_ID), 1000); }
PUBLIC uint64_t mach_absolute_time(void) { return read_clock(CLOCK_MONOTONIC); }

PUBLIC kern_return_t mach_timebase_info(mach_timebase_info_t info) {
  info->numer = info->denom = 1;
  return KERN_SUCCESS;
}

PUBLIC int nanosleep(const struct timespec *duration, struct timespec *left) {
  (void)left;
  if (duration->tv_sec < 0 || duration->tv_nsec < 0 || duration->tv_nsec >= BILLION)
    return fail(EINVAL);
  sleep(smaller(duration->tv_sec, UINT_MAX));
  return usleep((duration->tv_nsec + 999) / 1000);
}

PUBLIC double difftime(time_t later, time_t earlier) { return (long double)later - earlier; }

/* The days from 1970 to the first of a month, which counts from January 1900 and may be any. */
static long days_until(long month) {
  /* A year that starts in March has its leap day last. */
  long year = floor_divide(month - 2, 12), rest = month - 2 - 12 * year;
  year += 1900;
  long leap_days = floor_divide(year, 4) - floor_divide(year, 100) + floor_divide(year, 400);
  return 365 * year + leap_days + (153 * rest + 2) / 5 - 719468;
}

PUBLIC struct tm *gmtime_r(const time_t *when, struct tm *parts) {
  long day = floor_divide(*when, DAY), second = *when - day * DAY;
  /* 400 years have 4,800 months and 146,097 days, so this is at most two months late. */
  long month = 70 * 12 + floor_divide(day * 4800, 146097) + 1;
  while (days_until(month) > day) month--;
  long year = floor_divide(month, 12);
  if (year != (int)year) return errno = EOVERFLOW, NULL;
  *parts = (struct tm){.tm_sec = second % 60,
                       .tm_min = second / 60 % 60,
                       .tm_hour = second / 3600,
                       .tm_mday = day - days_until(month) + 1,
                       .tm_mon = month - 12 * year,
                       .tm_year = year,
                       .tm_wday = (day % 7 + 11) % 7,
                       .tm_yday = day - days_until(12 * year)};
  return parts;
}

static time_t seconds_of(const struct tm *it) {
  long day = days_until(12L * it->tm_year + it->tm_mon) + it->tm_mday - 1;
  return day * DAY + it->tm_hour * 3600L + it->tm_min * 60L + it->tm_sec;
}

PUBLIC time_t mktime(struct tm *parts) {
  time_t when = seconds_of(parts);
  return gmtime_r(&when, parts) ? when : -1;
}

PUBLIC struct tm *gmtime(const time_t *when) {
  static struct tm parts;
  return gmtime_r(when, &parts);
}

PUBLIC time_t timegm(struct tm *parts) { return mktime(parts); }
PUBLIC struct tm *localtime(const time_t *when) { return gmtime(when); }
PUBLIC struct tm *localtime_r(const time_t *when, struct tm *parts) {
  return gmtime_r(when, parts);
}

/* The text for one of strftime's letters. */
static void format_time(char *to, size_t size, char letter, const struct tm *it) {
  static const char days[][10] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                  "Thursday", "Friday", "Saturday"};
  static const char months[][10] = {"January",   "February", "March",    "April",
                                    "May",       "June",     "July",     "August",
                                    "September", "October",  "November", "December"};
  long year = it->tm_year + 1900L, since_monday = (it->tm_wday + 6) % 7;
  /* An ISO week belongs to the year of its Thursday. */
  struct tm thursday = {0};
  gmtime_r(&(time_t){(days_until(12L * it->tm_year) + it->tm_yday - since_monday + 3) * DAY},
           &thursday);
#define TEXT(format, ...) return (void)snprintf(to, size, format, __VA_ARGS__)
#define TWO_DIGITS(number) TEXT("%02ld", (long)(number))
#define SHORT_FOR(format) return (void)strftime(to, size, format, it)
  switch (letter) {
  case 'a':
  case 'A':
    TEXT("%.*s", letter == 'a' ? 3 : 9, between(it->tm_wday, 0, 6) ? days[it->tm_wday] : "?");
  case 'h':
  case 'b':
  case 'B':
    TEXT("%.*s", letter == 'B' ? 9 : 3, between(it->tm_mon, 0, 11) ? months[it->tm_mon] : "?");
  case 'c': SHORT_FOR("%a %b %e %T %Y");
  case 'C': TWO_DIGITS(floor_divide(year, 100));
  case 'd': TWO_DIGITS(it->tm_mday);
  case 'x':
  case 'D': SHORT_FOR("%m/%d/%y");
  case 'e': TEXT("%2d", it->tm_mday);
  case 'F': SHORT_FOR("%Y-%m-%d");
  case 'g': TWO_DIGITS((thursday.tm_year % 100 + 100) % 100);
  case 'G': TEXT("%ld", thursday.tm_year + 1900L);
  case 'H': TWO_DIGITS(it->tm_hour);
  case 'I': TWO_DIGITS((it->tm_hour + 11) % 12 + 1);
  case 'j': TEXT("%03d", it->tm_yday + 1);
  case 'm': TWO_DIGITS(it->tm_mon + 1);
  case 'M': TWO_DIGITS(it->tm_min);
  case 'n': TEXT("%c", '\n');
  case 'p': TEXT("%cM", it->tm_hour < 12 ? 'A' : 'P');
  case 'r': SHORT_FOR("%I:%M:%S %p");
  case 'R': SHORT_FOR("%H:%M");
  case 's': TEXT("%ld", seconds_of(it));
  case 'S': TWO_DIGITS(it->tm_sec);
  case 't': TEXT("%c", '\t');
  case 'X':
  case 'T': SHORT_FOR("%H:%M:%S");
  case 'u': TEXT("%ld", since_monday + 1);
  case 'U': TWO_DIGITS((it->tm_yday + 7 - it->tm_wday) / 7);
  case 'V': TWO_DIGITS(thursday.tm_yday / 7 + 1);
  case 'w': TEXT("%d", it->tm_wday);
  case 'W': TWO_DIGITS((it->tm_yday + 7 - since_monday) / 7);
  case 'y': TWO_DIGITS((year % 100 + 100) % 100);
  case 'Y': TEXT("%ld", year);
  case 'z': SHORT_FOR("+0000");
  case 'Z': SHORT_FOR("UTC");
  default: TEXT("%s%c", letter == '%' ? "" : "%", letter);
  }
}

PUBLIC size_t strftime(char *to, size_t size, const char *format, const struct tm *parts) {
  size_t length = 0;
  for (; *format; format++) {
    char text[64] = {*format};
    if (*format == '%' && format[1]) {
      format += 1 + (strchr("EO", format[1]) && format[2]);
      format_time(text, sizeof text, *format, parts);
    }
    if (length + strlen(text) >= size) return 0;
    length = stpcpy(to + length, text) - to;
  }
  if (size) to[length] = 0;
  return length;
}

PUBLIC char *asctime(const struct tm *parts) {
  static char text[64];
  return parts && strftime(text, sizeof text, "%c\n", parts) ? text : NULL;
}

PUBLIC char *ctime(const time_t *when) { return asctime(gmtime(when)); }
