//! Any bytes as typed messages, which a privileged task sends and receives through the kernel.
//!
//! The input is a list of `mach_msg` calls: the options (two bytes), the name to receive from, the
//! message's size in words of eight bytes, and the message. The task's names are the host (1), the
//! device master (2), itself (3), its thread (4) and three ports.

#![no_main]

#[allow(dead_code, reason = "only the personality's tests look at the page tables")]
#[path = "../../guest-kernel/mach/src/tests/host.rs"]
mod host;

use machvm_abi::boot::{Disk, Image, Piece, Plan, Segment, Task};
use machvm_abi::constants::{MACH_RCV_TIMEOUT, MACH_SEND_TIMEOUT, VM_PROT_ALL};
use machvm_abi::inspect::{Request, TaskId};
use machvm_abi::{PAGE_SIZE, Registers, trap};
use machvm_mach::{Kernel, machine};

/// The task's memory: a page for its code and stack, then one for each message.
const MEMORY: u64 = 0x1_0000;
const MOST_CALLS: u64 = 32;

fn call(number: i32) -> Registers {
    let rax = i64::from(number).cast_unsigned();
    Registers { rax, rip: MEMORY, rsp: MEMORY + 8, ..Registers::default() }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut host = host::Host::new(2 << 20);
    host.calls.extend([trap::TASK_SELF, trap::THREAD_SELF].map(call));
    host.calls.extend([trap::REPLY_PORT; 3].map(call));
    let mut rest = bytes;
    for address in (1..=MOST_CALLS).map(|page| MEMORY + page * PAGE_SIZE) {
        let Some((&[low, high, name, words], after)) = rest.split_first_chunk() else { break };
        let (message, after) = after.split_at(after.len().min(8 * usize::from(words)));
        rest = after;
        let data = message.to_vec().into();
        host.requests.push_back(Request::WriteMemory { task: TaskId(1), address, data });
        // With timeouts of zero, the one thread goes on to the next call.
        let options = u32::from_le_bytes([low, high, 0, 0]) | MACH_SEND_TIMEOUT | MACH_RCV_TIMEOUT;
        host.calls.push_back(Registers {
            rdi: address,
            rsi: options.into(),
            rdx: message.len() as u64,
            r10: PAGE_SIZE,
            r8: name.into(),
            ..call(trap::MACH_MSG)
        });
    }
    host.requests.push_back(Request::Detach);

    let size = (MOST_CALLS + 1) * PAGE_SIZE;
    let segments = vec![Segment { address: MEMORY, size, protection: VM_PROT_ALL, data: &[] }];
    let arguments = vec![vec![Piece::HostPort], vec![Piece::DevicePort]];
    let plan = Plan {
        images: vec![Image { entry: MEMORY, segments }],
        tasks: vec![Task { name: b"fuzz", image: 0, arguments, suspended: false }],
        // Tracing parses each message once more.
        trace: true,
        paused: true,
        disks: vec![Disk { size: host::DISK_SIZE as u64, read_only: false, ramdisk: false }],
        ..Plan::default()
    };
    let steps = host.calls.len() + 1;
    let mut kernel = Kernel::new(host, plan);
    (0..steps).for_each(|_| kernel.step());
});
