/* A POSIX program that holds some objects at once, and then ten times as many. It prints
 * "= COUNT objects: nanoseconds for one". Run it in a directory with 24 MiB free. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define CHECK(holds) do if (!(holds)) { perror(#holds); exit(1); } while (0)

/* ext2fs searches a directory from its start, which is no cost of the kernel's. */
enum { PAGE = 4096, FILES_IN_DIRECTORY = 50 };
static char page[PAGE] = {1};

static const char *directory_name(int file) {
  static char name[32];
  snprintf(name, sizeof name, "d%d", file / FILES_IN_DIRECTORY);
  return name;
}

static const char *file_name(int file) {
  static char name[64];
  snprintf(name, sizeof name, "%s/%d", directory_name(file), file);
  return name;
}

static void files(int count) {
  for (int i = 0; i < count; i++) {
    if (i % FILES_IN_DIRECTORY == 0) CHECK(mkdir(directory_name(i), 0700) == 0);
    int file = creat(file_name(i), 0600);
    CHECK(write(file, page, 100) == 100 && close(file) == 0);
  }
  for (int i = count; i-- > 0;) {
    CHECK(unlink(file_name(i)) == 0);
    if (i % FILES_IN_DIRECTORY == 0) CHECK(rmdir(directory_name(i)) == 0);
  }
}

static int nameless_file(int pages) {
  int file = open("pages", O_CREAT | O_EXCL | O_RDWR, 0600);
  CHECK(file >= 0 && unlink("pages") == 0);
  for (int i = 0; i < pages; i++) CHECK(write(file, page, PAGE) == PAGE);
  return file;
}

static void mappings(int count) {
  int file = nameless_file(1);
  char **mapped = calloc(count, sizeof *mapped);
  CHECK(mapped);
  for (int i = 0; i < count; i++) {
    mapped[i] = mmap(0, PAGE, PROT_READ, MAP_PRIVATE, file, 0);
    CHECK(mapped[i] != MAP_FAILED && *mapped[i] == *page);
  }
  for (int i = 0; i < count; i++) CHECK(munmap(mapped[i], PAGE) == 0);
  free(mapped);
  close(file);
}

/* Each child lives until the last has been made. */
static void processes(int count) {
  int gate[2], status;
  CHECK(pipe(gate) == 0);
  for (int i = 0; i < count; i++) {
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) _exit(close(gate[1]) || read(gate[0], page, 1));
  }
  close(gate[0]);
  close(gate[1]);
  for (int i = 0; i < count; i++) CHECK(wait(&status) > 0 && status == 0);
}

static void cached_pages(int count) {
  int file = nameless_file(count);
  for (int i = 0; i < count; i++) CHECK(pread(file, page, PAGE, (off_t)i * PAGE) == PAGE);
  close(file);
}

static long now(void) {
  struct timespec time;
  clock_gettime(CLOCK_REALTIME, &time);
  return time.tv_sec * 1000000000L + time.tv_nsec;
}

static long time_of(void (*hold)(int), int count) {
  long began = now();
  hold(count);
  return now() - began;
}

/* The few are timed both before and after the many, so that drift falls on both figures. */
static void compare(const char *objects, int few, void (*hold)(int)) {
  hold(few);
  long small = time_of(hold, few), large = time_of(hold, 10 * few);
  small += time_of(hold, few);
  printf("= %d %s: %ld\n", few, objects, small / (2 * few));
  printf("= %d %s: %ld\n", 10 * few, objects, large / (10 * few));
  fflush(stdout);
}

int main(void) {
  compare("files", 100, files);
  compare("mappings", 1000, mappings);
  compare("processes", 20, processes);
  compare("cached pages", 500, cached_pages);
}
