//! GNU Mach's routines that machvm does not serve.

/// Their ids and names. The kernel answers each with `MIG_BAD_ID`.
pub const ABSENT: &[(i32, &str)] = &[
    (2812, "device_set_filter"),
    (2813, "device_intr_register"),
    (2814, "device_intr_ack"),
    (3803, "i386_set_ldt"),
    (3804, "i386_get_ldt"),
    (3805, "i386_io_perm_create"),
    (3806, "i386_io_perm_modify"),
    (3807, "i386_set_gdt"),
    (3808, "i386_get_gdt"),
    (4000, "task_enable_pc_sampling"),
    (4001, "task_disable_pc_sampling"),
    (4002, "task_get_sampled_pcs"),
    (4003, "thread_enable_pc_sampling"),
    (4004, "thread_disable_pc_sampling"),
    (4005, "thread_get_sampled_pcs"),
];
