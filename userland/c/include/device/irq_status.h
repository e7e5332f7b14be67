/* Interrupts for drivers in tasks. machvm has none. */
#pragma once
#include <mach.h>

#define IRQGETPICMODE 0
#pragma machvm count ACPI_PICMODE_: PIC APIC SAPIC

#define DEVICE_INTR_NOTIFY 100
typedef struct {
  mach_msg_header_t intr_header;
  mach_msg_type_t intr_type;
  int id;
} device_intr_notification_t;
