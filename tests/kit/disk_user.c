/* Uses disks as its arguments say, after the master device port: DEVICE opens one, and wN, rN and
 * f write, read and flush it. A write fills SPAN bytes from sector N with their sectors' numbers.
 * Each step prints its result, and `wait` never ends. */
#include <mach.h>
#include <unistd.h>

enum { SECTOR = 512, SPAN = 300 * 1024 };

static kern_return_t write_at(mach_port_t disk, long sector) {
  static char bytes[SPAN];
  for (long at = 0; at < SPAN; at++) bytes[at] = sector + at / SECTOR;
  int written;
  kern_return_t result = device_write(disk, 0, sector, bytes, SPAN, &written);
  if (!result) printf("%d ", written);
  return result;
}

static kern_return_t read_at(mach_port_t disk, long sector) {
  char *bytes;
  mach_msg_type_number_t count, written = 0;
  kern_return_t result = device_read(disk, 0, sector, SPAN, &bytes, &count);
  if (result) return result;
  for (long at = 0; at < count; at++) written += bytes[at] == (char)(sector + at / SECTOR);
  printf("%u of %u ", written, count);
  return result;
}

int main(int count, char **words) {
  mach_port_t master = atoi(words[1]), disk = MACH_PORT_NULL;
  for (int index = 2; index < count; index++) {
    const char *word = words[index];
    kern_return_t result;
    while (!strcmp(word, "wait")) sleep(1000);
    if (word[1] == 'd') {
      result = device_open(master, D_READ | D_WRITE, word, &disk);
      if (result == D_READ_ONLY) device_open(master, D_READ, word, &disk);
    } else if (word[0] == 'f') {
      result = device_set_status(disk, DEV_FLUSH_CACHE, NULL, 0);
    } else {
      result = (word[0] == 'w' ? write_at : read_at)(disk, atol(word + 1));
    }
    printf("%s: %d\n", word, result);
  }
  return 0;
}
