/* The alerts of Utah's Mach 4, which no kernel delivers any more. */
#pragma once
#pragma machvm count ALERT_: BITS=32 ABORT_STRONG=1 ABORT_SAFE USER=0xffff0000
