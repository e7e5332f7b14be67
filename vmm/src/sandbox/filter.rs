//! The seccomp filter: which system calls a confined process may make, and with what arguments.

use std::collections::BTreeMap;
use std::ffi::CStr;

use seccompiler::SeccompCmpArgLen::{Dword, Qword};
use seccompiler::SeccompCmpOp::{Eq, Ge, MaskedEq, Ne};
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule, TargetArch,
};

use super::own_file::{Paths, Pinned};
use super::{Needs, Share};

/// The calls that are allowed with any arguments.
const PLAIN: &[i64] = &[
    libc::SYS_accept4,
    libc::SYS_brk,
    libc::SYS_clock_gettime,
    libc::SYS_clock_nanosleep,
    libc::SYS_close,
    libc::SYS_exit,
    libc::SYS_exit_group,
    libc::SYS_fstat,
    libc::SYS_futex,
    libc::SYS_getpid,
    libc::SYS_geteuid,
    libc::SYS_getrandom,
    libc::SYS_getsockopt,
    libc::SYS_gettid,
    libc::SYS_lseek,
    libc::SYS_poll,
    libc::SYS_ppoll,
    libc::SYS_read,
    libc::SYS_recvfrom,
    libc::SYS_restart_syscall,
    libc::SYS_rseq,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_sched_getaffinity,
    libc::SYS_sched_yield,
    libc::SYS_sendto,
    libc::SYS_set_robust_list,
    libc::SYS_setsockopt,
    libc::SYS_shutdown,
    libc::SYS_sigaltstack,
    libc::SYS_write,
    libc::SYS_writev,
];

const FOR_DISKS: &[i64] = &[libc::SYS_fdatasync, libc::SYS_pread64, libc::SYS_pwrite64];

const FOR_SHARES: &[i64] = &[
    libc::SYS_fdatasync,
    libc::SYS_fstatfs,
    libc::SYS_fsync,
    libc::SYS_getdents64,
    libc::SYS_newfstatat,
    libc::SYS_openat2,
    libc::SYS_pread64,
    libc::SYS_readlinkat,
];

const FOR_WRITABLE_SHARES: &[i64] = &[
    libc::SYS_fchmodat,
    libc::SYS_ftruncate,
    libc::SYS_linkat,
    libc::SYS_mkdirat,
    libc::SYS_pwrite64,
    libc::SYS_pwritev2,
    libc::SYS_renameat2,
    libc::SYS_symlinkat,
    libc::SYS_unlinkat,
    libc::SYS_utimensat,
];

/// Libraries try these and do without, so they fail with `ENOSYS` instead of raising a signal.
/// A filter cannot read the flags of `clone3`; the C library falls back to `clone`.
const FAILING: &[i64] = &[
    libc::SYS_clone3,
    libc::SYS_getcwd,
    libc::SYS_newfstatat,
    libc::SYS_open,
    libc::SYS_openat,
    libc::SYS_readlink,
    libc::SYS_statx,
];

/// `ioctl` numbers without their size and direction.
const KVM_REQUESTS: &[u64] = &[
    0xae46, // KVM_SET_USER_MEMORY_REGION
    0xae80, // KVM_RUN
    0xae81, // KVM_GET_REGS
    0xae83, // KVM_GET_SREGS
    0xae86, // KVM_INTERRUPT
];
const HELPER_REQUESTS: &[u64] = &[
    0xae41, // KVM_CREATE_VCPU
    0xae82, // KVM_SET_REGS
    0xae84, // KVM_SET_SREGS
    0xae89, // KVM_SET_MSRS
    0xae90, // KVM_SET_CPUID2
];
const STREAM_REQUESTS: &[u64] = &[
    libc::FIONBIO,
    libc::TCGETS,
    libc::TCGETS2,
    libc::TCSETS,
    libc::TCSETS2,
    libc::TIOCGPGRP,
    libc::TIOCGWINSZ,
];

type Rules = BTreeMap<i64, Vec<SeccompRule>>;
type Built<T> = std::result::Result<T, BackendError>;

/// A filter has one action for all that it lists, so there are two. The stricter answer holds.
pub(super) fn programs(needs: Needs, shares: &[Share], own: &Pinned) -> Built<[BpfProgram; 2]> {
    let mut failing = any(FAILING);
    let mut allowed = any(&[PLAIN, FAILING].concat());

    let kvm = KVM_REQUESTS.iter().chain(if needs.helper { HELPER_REQUESTS } else { &[] });
    let kvm = kvm.map(|&request| rule([int(1, MaskedEq(0xffff), request)]));
    let streams = STREAM_REQUESTS.iter().map(|&request| rule([int(1, Eq, request)]));
    let controls = [libc::F_GETFD, libc::F_DUPFD_CLOEXEC].into_iter();
    let controls = controls.chain(needs.disks.then_some(libc::F_OFD_SETLK));
    allowed.extend([
        (libc::SYS_ioctl, kvm.chain(streams).collect::<Built<_>>()?),
        (libc::SYS_fcntl, controls.map(|it| rule([int(1, Eq, word(it))])).collect::<Built<_>>()?),
        (libc::SYS_clone, vec![rule([with(0, libc::CLONE_THREAD)])?]),
        (libc::SYS_tgkill, vec![rule([int(0, Eq, std::process::id().into())])?]),
        (libc::SYS_prctl, vec![rule([int(0, Eq, word(libc::PR_SET_NAME))])?]),
    ]);
    allowed.extend(for_memory(own.end)?);
    for_own_files(&own.files, &mut allowed, &mut failing)?;
    if needs.disks {
        allowed.extend(any(FOR_DISKS));
    }
    if !shares.is_empty() {
        allowed.extend(any(FOR_SHARES));
        failing.remove(&libc::SYS_newfstatat);
    }
    if shares.iter().any(|share| share.writable) {
        allowed.extend(any(FOR_WRITABLE_SHARES));
        let set_id = libc::S_ISUID | libc::S_ISGID;
        let node =
            |kind: u32| rule([int(2, MaskedEq((libc::S_IFMT | set_id).into()), kind.into())]);
        allowed.insert(libc::SYS_mknodat, vec![node(libc::S_IFIFO)?, node(libc::S_IFSOCK)?]);
        let setting = |bit: u32| rule([with(2, bit.cast_signed())]);
        failing.insert(libc::SYS_fchmodat, vec![setting(libc::S_ISUID)?, setting(libc::S_ISGID)?]);
    }

    let compile = |rules, otherwise, listed| {
        SeccompFilter::new(rules, otherwise, listed, TargetArch::x86_64)?.try_into()
    };
    let fail = SeccompAction::Errno(libc::ENOSYS.unsigned_abs());
    Ok([
        compile(failing, SeccompAction::Allow, fail)?,
        compile(allowed, SeccompAction::Trap, SeccompAction::Allow)?,
    ])
}

/// Nothing becomes executable, and no mapping changes below `lowest`.
fn for_memory(lowest: u64) -> Built<Rules> {
    let above = || SeccompCondition::new(0, Qword, Ge, lowest);
    let data = || without(2, libc::PROT_EXEC);
    Ok(Rules::from([
        (
            libc::SYS_mmap,
            vec![rule([data(), without(3, libc::MAP_FIXED)])?, rule([data(), above()])?],
        ),
        (libc::SYS_mprotect, vec![rule([data(), above()])?]),
        (libc::SYS_mremap, vec![rule([above(), without(3, libc::MREMAP_FIXED)])?]),
        (libc::SYS_munmap, vec![rule([above()])?]),
        (libc::SYS_madvise, vec![rule([above()])?]),
    ]))
}

fn for_own_files(files: &[Paths<&CStr>], allowed: &mut Rules, failing: &mut Rules) -> Built<()> {
    let path = |argument, comparison, path: &CStr| {
        SeccompCondition::new(argument, Qword, comparison, path.as_ptr().addr() as u64)
    };
    let mut not_created = Vec::new();
    for &Paths { file, destination } in files {
        allowed.entry(libc::SYS_unlink).or_default().push(rule([path(0, Eq, file)])?);
        if let Some(destination) = destination {
            let renaming = rule([path(0, Eq, file), path(1, Eq, destination)])?;
            allowed.entry(libc::SYS_rename).or_default().push(renaming);
            not_created.push(path(1, Ne, file));
        }
    }
    if !not_created.is_empty() {
        allowed.extend(any(&[libc::SYS_fsync]));
        let existing = [rule([without(2, libc::O_CREAT)])?, rule([without(2, libc::O_EXCL)])?];
        failing.insert(libc::SYS_openat, [&existing[..], &[rule(not_created)?]].concat());
    }
    Ok(())
}

fn any(calls: &[i64]) -> Rules {
    calls.iter().map(|&call| (call, Vec::new())).collect()
}

/// Matches a call that meets all of `conditions`.
fn rule(conditions: impl IntoIterator<Item = Built<SeccompCondition>>) -> Built<SeccompRule> {
    SeccompRule::new(conditions.into_iter().collect::<Built<_>>()?)
}

fn int(argument: u8, comparison: SeccompCmpOp, value: u64) -> Built<SeccompCondition> {
    SeccompCondition::new(argument, Dword, comparison, value)
}

fn with(argument: u8, bits: i32) -> Built<SeccompCondition> {
    int(argument, MaskedEq(word(bits)), word(bits))
}

fn without(argument: u8, bits: i32) -> Built<SeccompCondition> {
    int(argument, MaskedEq(word(bits)), 0)
}

fn word(value: i32) -> u64 {
    value.cast_unsigned().into()
}
