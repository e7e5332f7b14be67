//! Long chains, many rounds and full ledgers. A test's stack is 2 MiB, so recursion would show.

use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE, trap};
use zerocopy::IntoBytes;

use super::world::Value::{self, Number};
use super::world::{Actor, SCRATCH, SELF, STACK, World, body_of, message, routine};
use crate::kernel::Caller;

const CHAIN: usize = 100_000;
const PLENTY: u64 = 1 << 30;

impl World {
    /// Queues the receive right `inner` on `outer`.
    fn enclose(&mut self, inner: Name, outer: (Disposition, Name)) {
        let mut body = Vec::new();
        Value::Right(Disposition::MoveReceive, inner).push(Kind::Receive, &mut body);
        assert_eq!(self.send(self.first, &message(outer, None, 0, &body)), Code::KERN_SUCCESS);
    }

    fn destroy(&mut self, name: Name) {
        self.call(self.first, "mach_port_destroy", SELF, &[Number(name.0.into())]).unwrap();
    }
}

#[test]
fn a_chain_of_confined_tasks_goes_with_the_first() {
    let mut world = World::new(PLENTY);
    let Actor { task: root, thread } = world.confined(PLENTY / 2);
    let before = world.kernel.tasks.len();
    (0..CHAIN).fold(root, |task, _| {
        world.with(|kernel| {
            kernel.caller = Some(Caller { task, thread });
            kernel.create_task(task, kernel.tasks[task].ledgers.clone(), false).ok().unwrap()
        })
    });
    world.kernel.caller = None;
    world.with(|kernel| kernel.terminate_task(root, None));
    assert_eq!(world.kernel.tasks.len(), before - 1);
    world.tear_down();
}

#[test]
fn a_chain_of_ports_in_ports_goes_with_the_outermost() {
    let mut world = World::new(PLENTY);
    let (first, before) = (world.first, world.kernel.ports.len());
    // One half grows outwards and the other inwards.
    let core = world.new_port(first).unwrap();
    let mut innermost = world.port(first.task, core);
    let outermost = (1..CHAIN / 2).fold(core, |inner, _| {
        let outer = world.new_port(first).unwrap();
        world.enclose(inner, (Disposition::MakeSend, outer));
        outer
    });
    for _ in 0..CHAIN / 2 {
        let (inner, outer) = (world.new_port(first).unwrap(), world.grant(first.task, innermost));
        innermost = world.port(first.task, inner);
        world.enclose(inner, (Disposition::MoveSend, outer));
    }
    assert_eq!(world.kernel.ports.len(), before + CHAIN);
    // Closing the chain into a ring makes it unreachable.
    let inside = world.grant(first.task, innermost);
    world.enclose(outermost, (Disposition::MoveSend, inside));
    assert_eq!(world.kernel.ports.len(), before);
    world.tear_down();
}

#[test]
fn generations_of_copies_keep_their_own_contents_and_all_go() {
    let mut world = World::new(PLENTY);
    let (Actor { mut task, thread }, mut generations) = (world.confined(PLENTY / 2), Vec::new());
    for generation in 0..CHAIN {
        if generation.is_multiple_of(100) {
            world.store(task, SCRATCH, generation.as_bytes());
        }
        generations.push(task);
        task = world.with(|kernel| {
            kernel.caller = Some(Caller { task, thread });
            kernel.create_task(task, kernel.tasks[task].ledgers.clone(), true).ok().unwrap()
        });
    }
    world.kernel.caller = None;
    for (generation, task) in generations.into_iter().enumerate() {
        let found = world.kernel.tasks[task].map.peek(SCRATCH, 8);
        assert_eq!(found, (generation / 100 * 100).as_bytes());
    }
    world.tear_down();
}

#[test]
fn a_set_with_many_full_members_goes_with_its_task() {
    let mut world = World::new(PLENTY);
    let actor = world.confined(PLENTY / 2);
    let ports: Vec<Name> = (0..CHAIN).map(|_| world.new_port(actor).unwrap()).collect();
    let right = [Number(MACH_PORT_RIGHT_PORT_SET.into())];
    let set = world.obtain(actor, "mach_port_allocate", SELF, &right);
    for port in ports {
        let names = [port, set].map(|name| Number(name.0.into()));
        world.call(actor, "mach_port_move_member", SELF, &names).unwrap();
        let code = world.send(actor, &message((Disposition::MakeSend, port), None, 0, &[]));
        assert_eq!(code, Code::KERN_SUCCESS);
    }
    world.tear_down();
}

#[test]
fn a_million_rounds_of_create_register_look_up_and_terminate_leave_no_byte() {
    let mut world = World::new(64 << 20);
    let first = world.first;
    let round = |world: &mut World| {
        let port = world.new_port(first).unwrap();
        let child = world.obtain(first, "task_create", SELF, &[Number(0)]);
        let names = [world.grant(first.task, world.port(first.task, port)), Name::NULL];
        world.store(first.task, SCRATCH, names.as_bytes());
        world.call(first, "mach_ports_register", child, &[Value::Memory(SCRATCH, 2)]).unwrap();
        let list = world.call(first, "mach_ports_lookup", child, &[]).unwrap()[0];
        assert_eq!(world.kernel.tasks[first.task].map.peek(list, 8), names.as_bytes());
        world.trap(first, trap::VM_DEALLOCATE, &[SELF.0.into(), list, PAGE_SIZE]);
        world.trap(first, trap::TASK_TERMINATE, &[child.0.into()]);
        world.trap(first, trap::PORT_DEALLOCATE, &[SELF.0.into(), child.0.into()]);
        world.destroy(port);
    };
    let usage = |world: &World| {
        let balances = world.kernel.tasks[first.task].ledgers.each().map(|it| it.balance());
        (world.allocated, balances)
    };
    // Lists grow to their working size in the first rounds.
    (0..10).for_each(|_| round(&mut world));
    let before = usage(&world);
    (0..1_000_000).for_each(|_| round(&mut world));
    assert_eq!(usage(&world), before);
    world.tear_down();
}

/// Takes one more of something, and returns whether it got that.
type Route = fn(&mut World, Actor, u64) -> bool;

fn queue(world: &mut World, actor: Actor, body: &[u8]) -> bool {
    world.new_port(actor).is_some_and(|port| {
        let message = message((Disposition::MakeSendOnce, port), None, 0, body);
        world.send(actor, &message) == Code::KERN_SUCCESS
    })
}

fn allocate_right(world: &mut World, actor: Actor, right: u32) -> bool {
    world.call(actor, "mach_port_allocate", SELF, &[Number(right.into())]).is_ok()
}

/// Leaves 16 of the kernel's longest small replies on a new port.
fn hoard_replies(world: &mut World, actor: Actor, _: u64) -> bool {
    let host = world.grant(actor.task, world.kernel.host.name);
    let (id, destination) = (routine("host_get_kernel_version").id, (Disposition::CopySend, host));
    world.new_port(actor).is_some_and(|port| {
        let request = message(destination, Some((Disposition::MakeSend, port)), id, &[]);
        (0..16).all(|_| world.send(actor, &request) == Code::KERN_SUCCESS)
    })
}

const ROUTES: [(&str, Route); 11] = [
    ("ports", |world, actor, _| world.new_port(actor).is_some()),
    ("names", |world, actor, _| allocate_right(world, actor, MACH_PORT_RIGHT_DEAD_NAME)),
    ("sets", |world, actor, _| allocate_right(world, actor, MACH_PORT_RIGHT_PORT_SET)),
    ("tasks", |world, actor, _| world.call(actor, "task_create", SELF, &[Number(1)]).is_ok()),
    ("threads", |world, actor, _| world.call(actor, "thread_create", SELF, &[]).is_ok()),
    ("regions", |world, actor, count| {
        let values = [(1 << 32) + 2 * count * PAGE_SIZE, PAGE_SIZE, 0].map(Number);
        world.call(actor, "vm_allocate", SELF, &values).is_ok()
    }),
    ("proxies", |world, actor, _| {
        world.call(actor, "vm_region_create_proxy", SELF, &[STACK, 3, 1].map(Number)).is_ok()
    }),
    ("ledgers", |world, actor, _| {
        let port = world.kernel.port_of_ledger(&world.kernel.tasks[actor.task].ledgers.wired);
        let values = [Value::Right(Disposition::CopySend, Name::NULL), Number(0)];
        let ledger = world.grant(actor.task, port);
        world.call(actor, "ledger_create", ledger, &values).is_ok()
    }),
    ("messages", |world, actor, _| queue(world, actor, &[])),
    ("out-of-line data", |world, actor, _| {
        let mut body = Vec::new();
        (0..100).for_each(|_| Value::Memory(STACK, 8192).push(Kind::Bytes, &mut body));
        queue(world, actor, &body)
    }),
    ("kernel replies", hoard_replies),
];

#[test]
fn a_ledger_bounds_the_heap_that_its_task_really_takes() {
    const LIMIT: i64 = 4 << 20;
    for (name, route) in ROUTES {
        let mut world = World::new(PLENTY);
        let (actor, before) = (world.confined(LIMIT.cast_unsigned()), world.allocated);
        let count = (0..).take_while(|count| route(&mut world, actor, *count)).count();
        let taken = world.peak - before;
        assert!(count > 100 && taken < LIMIT + LIMIT / 8, "{count} {name} take {taken} bytes");
        world.tear_down();
    }
}

#[test]
fn what_is_owed_to_a_full_machine_fits_in_as_much_again() {
    const MEMORY: i64 = 8 << 20;
    for how in [Disposition::MakeSend, Disposition::MakeSendOnce] {
        let mut world = World::new(MEMORY.cast_unsigned());
        let (first, version) = (world.first, routine("host_get_kernel_version"));
        let host = (Disposition::CopySend, world.grant(first.task, world.kernel.host.name));
        let ports: Vec<Name> = std::iter::from_fn(|| world.new_port(first)).collect();
        for port in ports {
            let request = message(host, Some((how, port)), version.id, &body_of(version, &[]));
            (0..17).for_each(|_| _ = world.send(first, &request));
        }
        assert!(world.peak < 2 * MEMORY, "{} bytes", world.peak);
        // A call that waits for its reply still gets it.
        world.call(first, version.name, host.1, &[]).unwrap();
        world.tear_down();
    }
}
