//! The C kit as data: the headers and library sources that `machvm cc` hands to a C compiler.
//!
//! Whatever the ABI crate declares (routines, traps, codes, constants) is generated from it, so C
//! cannot disagree with the kernel. The rest is in `include/`, `interfaces/` and `lib/`.

#![forbid(unsafe_code)]

mod shorthand;
mod signature;
mod tables;

use std::borrow::Cow;

/// The directory of [`files`] that holds the headers.
pub const INCLUDE_DIRECTORY: &str = "include";
/// The file of [`files`] that compiles to Mach's part of the library.
pub const LIBRARY_SOURCE: &str = "lib/library.c";

/// Where else `#include` looks: MIG's types, and the headers that only say where they belong.
#[doc(hidden)]
pub const OTHER_INCLUDE_DIRECTORIES: [&str; 2] = ["interfaces", "elsewhere"];
/// The file that compiles to the standard C library.
#[doc(hidden)]
pub const STANDARD_LIBRARY_SOURCE: &str = "lib/standard/standard.c";
/// The part of the library that comes compiled.
#[doc(hidden)]
pub const MATH_OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/math.o"));

const WRITTEN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/written.rs"));

/// Headers, each with the other names that GNU, CMU, OSF and BSD have for it or for a part of it.
const ALIASES: &[(&str, &str)] = &[
    (
        "mach",
        "device/device device/device_types mach/boolean mach/error mach/exc mach/exception \
        mach/exception_types mach/gnumach mach/host_info mach/host_priv mach/host_security \
        mach/kern_return mach/ledger mach/mach mach/mach4 mach/mach_error mach/mach_host \
        mach/mach_init mach/mach_interface mach/mach_param mach/mach_port mach/mach_traps \
        mach/mach_types mach/memory_object mach/memory_object_user mach/message mach/mig \
        mach/mig_errors mach/mig_support mach/notify mach/policy mach/port mach/processor_info \
        mach/prof mach/prof_types mach/std_types mach/task mach/task_info mach/task_notify \
        mach/task_special_ports mach/thread mach/thread_act mach/thread_info \
        mach/thread_special_ports mach/thread_states mach/thread_status mach/thread_switch \
        mach/time_value mach/vm_attributes mach/vm_cache_statistics mach/vm_inherit mach/vm_map \
        mach/vm_param mach/vm_prot mach/vm_statistics mach/vm_sync mach/vm_types mach/vm_wire \
        mach/xen mach_error mach_init mig_errors servers/emdefs servers/env_mgr servers/netname \
        servers/netname_defs servers/service sys/reboot mach/machine/boolean mach/machine/eflags \
        mach/machine/exception mach/machine/fp_reg mach/machine/kern_return \
        mach/machine/mach_i386 mach/machine/thread_status mach/machine/vm_param \
        mach/machine/vm_types",
    ),
    ("cthreads", "mach/cthreads mach/machine/cthreads"),
    ("device/irq_status", "device/notify"),
    ("errno", "sys/errno"),
    ("mach/exec/elf", "mach/machine/exec/elf"),
    ("mach/machine/asm", "mach/syscall_sw mach/machine/syscall_sw"),
    ("mach/macro_help", "mach/inline"),
    ("mach/pc_sample", "mach/profil mach/profilparam"),
    (
        "mach_debug/mach_debug_types",
        "mach_debug/hash_info mach_debug/mach_debug mach_debug/slab_info mach_debug/vm_info",
    ),
    ("machvm/ioctl", "sys/ioccom sys/ioctl"),
    ("servers/bootstrap", "bootstrap servers/bootstrap_defs"),
    ("signal", "sys/signal"),
    ("stdlib", "alloca malloc"),
    ("string", "memory"),
];

/// Whatever is in `mach/machine` is in these too.
const MACHINES: [&str; 2] = ["mach/i386/", "mach/x86_64/"];

/// What needs a Unix server.
const HURD_HEADERS: &str = "argp dirent hurd hurd/auth hurd/diskfs hurd/fd hurd/fs hurd/fshelp \
    hurd/hurd_types hurd/ihash hurd/io hurd/lookup hurd/netfs hurd/pager hurd/paths hurd/port \
    hurd/ports hurd/process hurd/signal hurd/store hurd/trivfs";

/// Every file of the kit: its relative path and its text.
pub fn files() -> Vec<(String, Cow<'static, str>)> {
    let written = WRITTEN.iter().map(|&(path, text)| (path.to_owned(), Cow::from(text)));
    let generated = tables::files().into_iter().map(|(path, text)| (path.to_owned(), text.into()));
    let mut files: Vec<_> = written.chain(generated).collect();
    for (path, text) in &mut files {
        if path.starts_with(INCLUDE_DIRECTORY) {
            *text = shorthand::header(text).into();
        }
    }
    let alias = |path: String, of: &str| (path, Cow::from(format!("#include <{of}>\n")));
    for (header, names) in ALIASES {
        let paths = names.split_whitespace().map(|name| format!("{INCLUDE_DIRECTORY}/{name}.h"));
        files.extend(paths.map(|path| alias(path, &format!("{header}.h"))));
    }
    let machine_files = files.iter().flat_map(|(path, _)| {
        let name = path.strip_prefix("include/mach/machine/");
        name.into_iter().flat_map(|name| MACHINES.map(|machine| (machine, name)))
    });
    let machine_files = machine_files.map(|(machine, name)| {
        alias(format!("{INCLUDE_DIRECTORY}/{machine}{name}"), &format!("mach/machine/{name}"))
    });
    files.extend(machine_files.collect::<Vec<_>>());
    files.push(alias("interfaces/mach/machine/machine_types.defs".into(), "mach/std_types.defs"));
    let remedy = "use Mach 3's mach_msg and mach_port_allocate, from <mach.h>";
    files.push((
        "elsewhere/sys/message.h".into(),
        format!("#error \"<sys/message.h> is Mach 2.5's: {remedy}\"\n").into(),
    ));
    files.extend(HURD_HEADERS.split_whitespace().map(|name| {
        let remedy = "build the program with the Hurd's compiler, and run it with `machvm hurd`";
        (
            format!("elsewhere/{name}.h"),
            format!("#error \"<{name}.h> is the Hurd's: {remedy}\"\n").into(),
        )
    }));
    files
}
