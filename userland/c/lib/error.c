/* Return codes in words. The table, known_codes, is generated from the ABI's. */
#include "internal.h"

static const struct known_code *find_code(mach_error_t code) {
  static const struct known_code unknown = {0, "unknown", "unknown error"};
  /* mach_msg adds bits that say what ran out. */
  bool from_mach_msg = code >> 16 == MACH_SEND_INVALID_DATA >> 16;
  if (from_mach_msg) code &= ~MACH_MSG_MASK;
  for (size_t i = 0; i < LENGTH(known_codes); i++)
    if (known_codes[i].code == code) return &known_codes[i];
  return &unknown;
}

PUBLIC char *mach_error_string(mach_error_t code) { return (char *)find_code(code)->meaning; }

PUBLIC char *mach_error_name(mach_error_t code) { return (char *)find_code(code)->name; }

PUBLIC void mach_error(const char *prefix, mach_error_t code) {
  fprintf(stderr, "%s %s (%#x)\n", prefix, mach_error_string(code), code);
}

PUBLIC char *mach_error_type(mach_error_t code) {
  if (code <= MIG_TYPE_ERROR && code >= MIG_DESTROY_REQUEST) return "(ipc/mig)";
  if (code >= D_IO_ERROR && code <= D_READ_ONLY) return "(os/device)";
  if (code >> 14 == MACH_SEND_INVALID_DATA >> 14) return "(ipc/send)";
  if (code >> 14 == MACH_RCV_INVALID_NAME >> 14) return "(ipc/rcv)";
  if (find_code(code)->code != code) return "(?/?)";
  return code < NETNAME_NOT_YOURS ? "(os/kern)" : "(server)";
}

PUBLIC void slot_name(cpu_type_t type, cpu_subtype_t subtype, char **type_name,
                      char **subtype_name) {
  *type_name = type == CPU_TYPE_X86_64 ? "x86_64" : type == CPU_TYPE_I386 ? "i386" : "unknown";
  *subtype_name = **type_name != 'u' && subtype == CPU_SUBTYPE_AT386 ? "AT386" : "unknown";
}
