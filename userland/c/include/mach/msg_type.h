/* What Mach 2.5 put in a message's type field. The kernel ignores it. */
#pragma once
#pragma machvm bits MSG_TYPE_: NORMAL=0 EMERGENCY=1 CAMELOT ENCRYPTED RPC
