/* How BSD numbers a device's operations: a direction, a size, a letter and a number. */
#pragma once

#define IOCPARM_MASK 0x1fff
#pragma machvm bits IOC_: VOID=0x20000000 OUT IN
#define IOC_INOUT (IOC_IN | IOC_OUT)
#define _IOC(direction, letter, number, size) \
  ((direction) | ((size) & IOCPARM_MASK) << 16 | (letter) << 8 | (number))
#define _IO(letter, number) _IOC(IOC_VOID, letter, number, 0)
#define _IOR(letter, number, type) _IOC(IOC_OUT, letter, number, sizeof(type))
#define _IOW(letter, number, type) _IOC(IOC_IN, letter, number, sizeof(type))
#define _IOWR(letter, number, type) _IOC(IOC_INOUT, letter, number, sizeof(type))
