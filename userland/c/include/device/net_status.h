/* The status, packets and filters of a network device. machvm has none. */
#pragma once
#include <mach.h>

struct net_status {
  int min_packet_size, max_packet_size, header_format, header_size, address_size;
  int flags, mapped_size;
};
#define NET_STATUS_COUNT MACHVM_WORDS(struct net_status)
#pragma machvm count NET_: STATUS=0x6e0001 ADDRESS DSTADDR FLAGS
#pragma machvm count HDR_: ETHERNET=1 EXP_ETHERNET PRO_NET=4 CHAOS 802
#pragma machvm count NET_: MAX_FILTER=512 FILTER_STACK_DEPTH=32 HI_PRI=100 PRI_MAX=255
#pragma machvm count NET_: RCV_MAX=4095 HDW_HDR_MAX=64 RCV_MSG_ID=2999

/* A filter's word is an operator of six bits above an argument of ten. */
typedef unsigned short filter_t, *filter_array_t;
#define CSPF_BYTES(count) (sizeof(filter_t) * (count))
#define NETF_OP(word) ((word) >> NETF_NBPA & 63)
#define NETF_ARG(word) (1023 & (word))
#pragma machvm count NETF_: NBPO=6 NBPA=10 TYPE_MASK=0xfc00 BPF=1024 IN=1 OUT
#pragma machvm step=1024 NETF_: NOP EQ LT LE GT GE AND OR XOR COR
#pragma machvm step=1024 NETF_: CAND=0x2800 CNOR CNAND NEQ LSH RSH ADD SUB
#pragma machvm count NETF_: NOPUSH PUSHLIT PUSHZERO PUSHIND=14 PUSHHDRIND PUSHWORD
#pragma machvm count NETF_: PUSHHDR=960 PUSHSTK=992

struct packet_header {
  unsigned short length, type;
};
typedef struct net_rcv_msg {
  mach_msg_header_t msg_hdr;
  mach_msg_type_t header_type;
  char header[NET_HDW_HDR_MAX];
  mach_msg_type_t packet_type;
  char packet[NET_RCV_MAX];
  boolean_t sent;
} *net_rcv_msg_t;
#define net_rcv_msg_packet_count packet_type.msgt_number

#include <device/bpf.h>
