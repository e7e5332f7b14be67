/* For macros that are statements, and functions that are defined in headers. */
#pragma once

#define MACRO_BEGIN do {
#define MACRO_END } while (0)
#define MACRO_RETURN if (1) return
#ifndef MACH_INLINE
#define MACH_INLINE extern __inline__
#endif
