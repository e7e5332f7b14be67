/* Mach's part of the library, as one unit; the linker drops what is unused. A file may use the
 * static helpers of those before it. The other unit is standard/standard.c. */
#include "message.c"
#include "reply_port.c"
#include "call.c"
#include "generated.c"
#include "error.c"
#include "server.c"
#include "upcalls.c"
#include "pager.c"
#include "narrow.c"
#include "fork.c"
#include "task.c"
#include "malloc.c"
