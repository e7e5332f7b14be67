/* What BSD's and GNU's headers are written with. */
#pragma once

#ifdef __cplusplus
#define __BEGIN_DECLS extern "C" {
#define __END_DECLS }
#else
#define __BEGIN_DECLS
#define __END_DECLS
#endif
#define __P(parameters) parameters
#define __CONCAT(left, right) left##right
#define __STRING(text) #text
