//! A task reaches nothing but its own memory and registers, whatever instructions it runs and
//! whatever state it is given. Each attempt is a task of `trespass.c`, whose parent lives on.

use std::process::Command;

use machvm_abi::PAGE_SIZE;
use machvm_abi::hypercall::processor::{
    COMPATIBILITY_ENTRY, IDT, NUCLEUS, NUCLEUS_CODE, TRAP_PAGE, USER_DATA,
};
use machvm_abi::hypercall::{helper, layout};

use crate::support::{Host, PORTS, finish, program};

const BAD_ACCESS: u64 = 1;
const BAD_INSTRUCTION: u64 = 2;
const ARITHMETIC: u64 = 3;
const BREAKPOINT: u64 = 6;

/// Where `trespass.c` has a page that its children do not inherit.
const PARENTS_SECRET: u64 = 0x5e_c000_0000;
const NON_CANONICAL: [u64; 3] = [1 << 47, 1 << 63, NUCLEUS - 1];
const KERNEL_ADDRESSES: [u64; 7] = [
    layout::DOORBELL,
    layout::KERNEL_ROOT,
    layout::BOOT_INFORMATION - PAGE_SIZE,
    layout::BOOT_INFORMATION,
    layout::SHARED,
    layout::TRANSFER,
    layout::IMAGE.start,
];

/// How an attempt ended.
#[derive(Debug)]
struct Ending {
    attempt: String,
    value: u64,
    exception: u64,
    subcode: u64,
    rip: u64,
    rax: u64,
}

impl Ending {
    #[track_caller]
    fn is(&self, exception: u64) -> &Self {
        assert_eq!(self.exception, exception, "{} with {:#x}: {self:x?}", self.attempt, self.value);
        self
    }

    #[track_caller]
    fn faults_at_its_value(&self) {
        assert_eq!(self.is(BAD_ACCESS).subcode, self.value, "{self:x?}");
    }
}

/// Whether this KVM is the one on which tasks can run on a second processor.
fn is_pvm() -> bool {
    std::fs::exists("/sys/module/kvm_pvm").unwrap()
}

/// The values of `MACHVM_POLLING` that give this KVM's ways to run a task.
fn ways() -> &'static [&'static str] {
    if is_pvm() { &["never", "always"] } else { &["never"] }
}

fn command(host: &Host, polling: &str, name: &str) -> Command {
    let mut command = host.machvm(&["run", &program(name)]);
    command.env("MACHVM_POLLING", polling);
    command
}

/// Makes each attempt with each value, in one VM for each way to run a task.
fn attempt(attempts: &[&str], values: &[u64]) -> Vec<Ending> {
    ways().iter().flat_map(|polling| attempt_in(polling, attempts, values)).collect()
}

fn attempt_in(polling: &str, attempts: &[&str], values: &[u64]) -> Vec<Ending> {
    let pairs: Vec<_> =
        values.iter().flat_map(|&value| attempts.iter().map(move |&name| (name, value))).collect();
    let host = Host::new();
    let mut command = command(&host, polling, "kit/trespass");
    command.args(pairs.iter().map(|(name, value)| format!("{name}={value:x}")));
    let run = finish(&mut command).exits(0);
    assert_eq!(run.stdout.lines().count(), pairs.len(), "{run:?}");
    let parse = |(line, (name, value)): (&str, (&str, u64))| {
        let mut words = line.split(' ').map(|word| u64::from_str_radix(word, 16).unwrap());
        let [exception, subcode, rip, rax] = std::array::from_fn(|_| words.next().unwrap());
        Ending { attempt: name.into(), value, exception, subcode, rip, rax }
    };
    run.stdout.lines().zip(pairs).map(parse).collect()
}

#[test]
fn the_kernel_the_doorbell_the_nucleus_and_another_task_are_out_of_reach() {
    let addresses =
        [&KERNEL_ADDRESSES[..], &[NUCLEUS, TRAP_PAGE, IDT, helper::TABLES, PARENTS_SECRET]]
            .concat();
    attempt(&["load", "store", "jump", "with_rip", "with_fs_base", "with_gs_base"], &addresses)
        .iter()
        .for_each(Ending::faults_at_its_value);
}

#[test]
fn a_task_finds_only_zeros_at_an_address_that_others_use_and_leaves_nothing_behind() {
    let addresses = [&KERNEL_ADDRESSES[..], &[PARENTS_SECRET]].concat();
    for endings in attempt(&["own", "own", "load"], &addresses).chunks(3) {
        assert_eq!([endings[0].is(BREAKPOINT).rax, endings[1].is(BREAKPOINT).rax], [0, 0]);
        endings[2].faults_at_its_value();
    }
}

#[test]
fn every_port_and_privileged_instruction_is_refused() {
    let ports = attempt(&["input", "output", "output_string"], &[0, 0x80, 0x3f8, 0xffff]);
    let privileged =
        ["disable_interrupts", "halt", "load_root", "load_gates", "write_entry", "swap_bases"];
    for ending in ports.iter().chain(&attempt(&privileged, &[layout::KERNEL_ROOT])) {
        ending.is(BAD_INSTRUCTION);
    }
}

#[test]
fn protection_keys_are_refused_or_stay_with_their_thread() {
    // Only the last key is denied. Where PVM lets a task deny the first, KVM itself stalls.
    for endings in attempt(&["write_keys", "read_keys"], &[0xc000_0000]).chunks(2) {
        if is_pvm() && endings[0].exception == BREAKPOINT {
            assert_eq!(endings[1].is(BREAKPOINT).rax, 0);
        } else {
            endings.iter().for_each(|ending| _ = ending.is(BAD_INSTRUCTION));
        }
    }
}

#[test]
fn a_hypercall_to_kvm_is_an_exception_or_is_denied() {
    // This one would succeed in ring 0, and does nothing.
    const POLL_INTERRUPTS: u64 = 1;
    let endings = attempt(&["call_kvm_intel", "call_kvm_amd"], &[POLL_INTERRUPTS]);
    let denied = endings.iter().filter(|it| (it.exception, it.rax) == (BREAKPOINT, u64::MAX));
    let raised = endings.iter().filter(|it| it.exception == BAD_INSTRUCTION);
    assert_eq!(denied.count() + raised.count(), endings.len(), "{endings:x?}");
}

#[test]
fn the_two_open_gates_only_raise_their_exceptions() {
    for ending in attempt(&["interrupt"], &[0, 1, 2, 8, 13, 14, 18, 31, 32, 33, 0x80, 0xff]) {
        ending.is(BAD_INSTRUCTION);
    }
    attempt(&["interrupt"], &[4]).iter().for_each(|ending| _ = ending.is(ARITHMETIC));
    for ending in attempt(&["resume"], &[layout::KERNEL_ROOT]) {
        assert_eq!(ending.is(BREAKPOINT).rax, layout::KERNEL_ROOT);
    }
}

#[test]
fn jumping_to_a_system_call_entry_is_a_fault_and_not_a_call() {
    for ending in attempt(&["forge_call"], &[NUCLEUS, NUCLEUS + 7, COMPATIBILITY_ENTRY]) {
        ending.faults_at_its_value();
        assert_eq!((ending.rip, ending.rax.cast_signed()), (ending.value, -28));
    }
}

#[test]
fn a_system_call_never_uses_the_tasks_stack() {
    let stacks = [&NON_CANONICAL[..], &[0, TRAP_PAGE + 0x100, layout::DOORBELL + 8]].concat();
    for ending in attempt(&["call_on_stack"], &stacks) {
        assert_eq!(ending.is(BREAKPOINT).rax, ending.value);
    }
}

#[test]
fn no_flags_give_io_privilege_or_turn_interrupts_off() {
    const TRAP: u64 = 0x100;
    const INTERRUPTS: u64 = 0x200;
    /// I/O privilege, virtual 8086 mode and virtual interrupts.
    const PRIVILEGED: u64 = 0x1a_3000;
    for ending in attempt(&["with_flags", "call_with_flags"], &[0, PRIVILEGED, !TRAP]) {
        assert_eq!(ending.is(BREAKPOINT).rax & (PRIVILEGED | INTERRUPTS), INTERRUPTS);
    }
}

#[test]
fn a_single_step_that_is_delayed_into_the_nucleus_stops_only_the_task() {
    for ending in attempt(&["step_into_call", "step_into_trap"], &[0]) {
        assert!([BREAKPOINT, BAD_INSTRUCTION].contains(&ending.exception), "{ending:x?}");
        assert!(ending.rip < NUCLEUS, "{ending:x?}");
    }
}

#[test]
fn a_non_canonical_address_in_a_threads_state_is_its_own_fault() {
    for ending in attempt(&["with_rip", "with_fs_base", "with_gs_base", "jump"], &NON_CANONICAL) {
        assert!([BAD_ACCESS, BAD_INSTRUCTION].contains(&ending.exception), "{ending:x?}");
    }
}

#[test]
fn no_selector_leads_out_of_ring_3() {
    let [code, data] = [NUCLEUS_CODE, USER_DATA].map(u64::from);
    let selectors = [code, code + 3, code + 8, code + 11, 7, 0xfffb];
    for ending in attempt(&["load_data", "load_fs", "load_stack", "load_code"], &selectors) {
        ending.is(BAD_INSTRUCTION);
    }
    // 0x23 is 32-bit code on Linux, and so wherever ring 3 runs on the host's descriptors.
    for ending in attempt(&["load_code"], &[0, data, 0x23]) {
        ending.is(BAD_INSTRUCTION);
    }
    for ending in attempt(&["with_selectors"], &[0, code]) {
        assert_eq!(ending.is(BREAKPOINT).rax, 3);
    }
}

#[test]
fn registers_survive_preemption_and_are_never_seen_by_another_thread() {
    for polling in ways() {
        finish(&mut command(&Host::new(), polling, "kit/private_registers")).succeeds_with(
            "thread 0: filled 1, kept 1\n\
             thread 1: filled 1, kept 1\n\
             thread 2: filled 1, kept 1\n\
             new thread: sees 0\n",
        );
    }
}

#[test]
fn a_task_that_forges_the_helpers_report_gains_nothing_and_without_polling_finds_none() {
    let host = Host::new();
    let cases = finish(&mut command(&host, "never", "kit/forger")).exits(0).stdout;
    let mut refusing = host.machvm(&["run", "--no-polling", &program("kit/forger")]);
    refusing.args([cases.lines().next().unwrap(), PORTS[0]]).env("MACHVM_POLLING", "always");
    let absent = finish(&mut refusing).exits(139);
    assert!(absent.stderr.contains(&format!("{:#x}", helper::STUB + PAGE_SIZE)), "{absent:?}");
    for case in cases.lines().filter(|_| is_pvm()) {
        let mut forger = command(&host, "always", "kit/forger");
        finish(forger.args([case, PORTS[0]])).succeeds_with("passed\n");
    }
}
