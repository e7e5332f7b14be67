/* The status of a terminal, such as the console. */
#pragma once
#include <mach.h>

struct tty_status {
  int tt_ispeed, tt_ospeed, tt_breakc, tt_flags;
};
#pragma machvm count TTY_: SET_TRANSLATION=0x740008 STATUS_COUNT=4 MODEM_COUNT=1 FLUSH_COUNT=1

/* Speeds, flags, and the lines of a modem. */
#pragma machvm count B: 0 50 75 110 134 150 200 300 600 1200
#pragma machvm count B: 1800=10 2400 4800 9600 19200 38400 57600 115200
#pragma machvm count : EXTA=14 EXTB NSPEEDS=18 TF_ANYP=6 TM_HUP=0
#pragma machvm bits TF_: TANDEM=1 ODDP EVENP LITOUT MDMBUF NOHANG HUPCLS ECHO CRMOD XTABS
#pragma machvm bits TM_: LE=1 DTR RTS ST SR CTS CAR RNG DSR BRK
