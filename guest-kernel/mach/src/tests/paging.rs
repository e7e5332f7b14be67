//! The cache under pressure, pagers that misbehave, and threads that wait for them.

use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE};

use super::pager::{FilePager, STAMP};
use super::world::Value::{self, Number};
use super::world::{Actor, BUFFER, REPLY, SELF, World, body_of, message, routine};
use crate::convert::{index, longs, low_half};
use crate::machine::Trap;
use crate::task::thread::Interruption;

const MEMORY: u64 = 8 << 20;
const FILE: u64 = 1 << 32;
/// Three times the machine's memory.
const LARGE: u64 = 3 * MEMORY / PAGE_SIZE;

fn page(number: u64) -> u64 {
    FILE + number * PAGE_SIZE
}

/// A machine with a pager, and a client that maps all of its file.
fn with_file(pages: u64, pager_limit: Option<u64>, client_limit: Option<u64>) -> (World, Actor) {
    let mut world = World::new(MEMORY);
    world.pager = Some(FilePager::start(&mut world, pager_limit, index(pages)));
    let client = match client_limit {
        Some(limit) => world.confined(limit),
        None => world.child(),
    };
    world.map_file(client, FILE, 0..pages * PAGE_SIZE, false).unwrap();
    world.serve_pager();
    (world, client)
}

#[test]
fn a_file_larger_than_memory_or_any_ledger_is_written_and_read_back() {
    for (pager_limit, client_limit) in [(None, None), (Some(1 << 20), None), (None, Some(300_000))]
    {
        let (mut world, client) = with_file(LARGE, pager_limit, client_limit);
        for number in 0..LARGE {
            assert_eq!(world.touch(client, page(number), Some(!number)), Some(0x100 + number));
        }
        world.kernel.audit();
        for number in 0..LARGE {
            assert_eq!(world.touch(client, page(number), None), Some(!number));
        }
        world.tear_down();
    }
}

#[test]
fn one_copy_can_be_larger_than_memory() {
    let (mut world, client) = with_file(2 * LARGE, None, None);
    let values = [page(0), LARGE * PAGE_SIZE, page(LARGE)].map(Number);
    world.call(client, "vm_copy", SELF, &values).unwrap();
    for number in 0..LARGE {
        assert_eq!(world.touch(client, page(LARGE + number), None), Some(0x100 + number));
    }
    world.tear_down();
}

#[test]
fn the_cache_gives_way_to_other_memory_but_wired_pages_stay() {
    let (mut world, client) = with_file(LARGE, None, None);
    let host = world.grant(client.task, world.kernel.host.name);
    let task = Value::Right(Disposition::CopySend, SELF);
    let values = [task, Number(page(0)), Number(40 * PAGE_SIZE), Number(3)];
    world.call(client, "vm_wire", host, &values).unwrap();
    (0..LARGE).for_each(|number| assert!(world.touch(client, page(number), None).is_some()));
    let size = MEMORY * 5 / 8;
    let start = world.with(|kernel| kernel.vm_allocate(client.task, 0, size, true)).unwrap();
    for address in (start..start + size).step_by(index(PAGE_SIZE)) {
        assert_eq!(world.touch(client, address, Some(1)), Some(0));
    }
    let map = &world.kernel.tasks[client.task].map;
    assert!((0..40).all(|number| map.page_at(page(number)).is_some()));
    assert!(map.page_at(page(40)).is_none() && map.page_at(page(LARGE - 1)).is_some());
    world.kernel.audit();
}

#[test]
fn a_silent_pager_costs_its_client_no_more_than_its_ledger() {
    const LIMIT: u64 = 200_000;
    let (mut world, client) = with_file(LARGE, None, Some(LIMIT));
    let (_silent, before) = (world.pager.take(), world.allocated);
    let asked = (0..LARGE).take_while(|number| {
        world.run(client.thread, Trap::PageFault { address: page(*number), write: false });
        let waits = world.kernel.threads.contains(client.thread);
        waits.then(|| world.with(|it| it.interrupt(client.thread, Interruption::Abort))).is_some()
    });
    assert!((100..index(LARGE)).contains(&asked.count()));
    let taken = world.peak - before;
    assert!(taken < (LIMIT + LIMIT / 8).cast_signed(), "{taken} bytes");
    world.tear_down();
}

#[test]
fn a_pager_that_floods_the_cache_is_held_to_its_ledger() {
    let (mut world, _) = with_file(LARGE, Some(1 << 20), None);
    let (mut pager, free) = (world.pager.take().unwrap(), world.kernel.headroom().0);
    (0..LARGE).for_each(|number| pager.supply(&mut world, number * PAGE_SIZE));
    assert!(free - world.kernel.headroom().0 < 1 << 20);
    world.tear_down();
}

#[test]
fn a_copy_that_its_ledger_cannot_keep_fails_and_stops_no_writer() {
    let (mut world, writer) = with_file(200, None, None);
    let reader = world.confined(200_000);
    world.map_file(reader, FILE, 0..200 * PAGE_SIZE, true).unwrap();
    (0..200).for_each(|number| assert!(world.touch(writer, page(number), Some(0)).is_some()));
    assert!(world.kernel.tasks[reader.task].ledgers.paged.has_room(0));
    let map = &world.kernel.tasks[reader.task].map;
    assert_eq!(longs(&map.peek(page(0) + STAMP as u64, 8)).next(), Some(0x100));
    let last = map.read(page(199), &mut [0; 8]).map_err(|stop| stop.give_up());
    assert_eq!(last, Err(Code::KERN_MEMORY_FAILURE));
    world.tear_down();
}

#[test]
fn an_aborted_wait_for_a_page_loses_no_message() {
    let (mut world, client) = with_file(4, None, None);
    let (port, _silent) = (world.new_port(client).unwrap(), world.pager.take());
    let abort = |world: &mut World| {
        assert_eq!(world.result(client), None);
        world.kernel.audit();
        world.with(|kernel| kernel.interrupt(client.thread, Interruption::Abort));
        world.result(client).unwrap()
    };
    world.send(client, &message((Disposition::MakeSend, port), None, 7, &[]));
    let receive = [page(0), MACH_RCV_MSG.into(), 0, 64, port.0.into(), 0, 0];
    world.trap(client, machvm_abi::trap::MACH_MSG, &receive);
    assert_eq!(abort(&mut world), Code::MACH_RCV_INTERRUPTED);
    assert_eq!(world.transfer(client, MACH_RCV_MSG, &[], port), Some(Code::KERN_SUCCESS));
    assert_eq!(world.received(client.task).unwrap().0, 7);

    let (copy, reply) = (routine("vm_copy"), Some((Disposition::MakeSendOnce, REPLY)));
    let body = body_of(copy, &[BUFFER & !0xfff, PAGE_SIZE, page(1)].map(Number));
    let request = message((Disposition::CopySend, SELF), reply, copy.id, &body);
    world.transfer(client, MACH_SEND_MSG | MACH_RCV_MSG, &request, REPLY);
    assert_eq!(abort(&mut world), Code::MACH_SEND_INTERRUPTED);
    assert_eq!(world.received(client.task).unwrap().0, copy.id);
    world.tear_down();
}

#[test]
fn a_message_that_comes_back_to_a_flushed_buffer_is_written_before_its_sender_runs() {
    let (mut world, client) = with_file(4, None, None);
    let [full, carried] = [(); 2].map(|()| world.new_port(client).unwrap());
    world.call(client, "mach_port_set_qlimit", SELF, &[Number(full.0.into()), Number(0)]).unwrap();
    let mut body = Vec::new();
    Value::Right(Disposition::MakeSendOnce, carried).push(Kind::SendOnce, &mut body);
    let request = message((Disposition::MakeSend, full), None, 0, &body);
    world.touch(client, page(0), Some(0));
    world.store(client.task, page(0), &request);
    let send = [page(0), MACH_SEND_MSG.into(), request.len() as u64, 0, 0, 0, 0];
    assert_eq!(world.trap(client, machvm_abi::trap::MACH_MSG, &send), None);
    world.lock_file(0..PAGE_SIZE, MEMORY_OBJECT_RETURN_NONE, true, VM_PROT_NO_CHANGE);
    world.with(|kernel| kernel.interrupt(client.thread, Interruption::Abort));
    for _ in 0..2 {
        world.run(client.thread, Trap::Interrupt);
        world.serve_pager();
    }
    let field = world.kernel.tasks[client.task].map.peek(page(0) + 40, 8);
    let entry = world.kernel.entry(client.task, Name::from_field(longs(&field).next().unwrap()));
    assert_eq!(entry.unwrap().types(), MACH_PORT_TYPE_SEND_ONCE);
}

#[test]
fn memory_that_a_confined_task_keeps_or_leaves_unread_counts_against_it() {
    for receives in [true, false] {
        let mut world = World::new(64 << 20);
        let (server, client) = (world.first, world.confined(1 << 20));
        let (port, size) = (world.new_port(client).unwrap(), 16 * PAGE_SIZE);
        let before = world.kernel.tasks[server.task].ledgers.paged.balance();
        for _ in 0..100 {
            let right = world.with(|kernel| {
                let port = kernel.receive_right(client.task, port).unwrap();
                let right = kernel.make_send_once(port);
                kernel.give_right(server.task, Some(right)).unwrap()
            });
            let data = world.with(|it| it.vm_allocate(server.task, 0, size, true)).unwrap();
            world.store(server.task, data, &vec![1; index(size)]);
            let mut body = Vec::new();
            Value::Memory(data, low_half(size)).push(Kind::Bytes, &mut body);
            let sent =
                world.send(server, &message((Disposition::MoveSendOnce, right), None, 0, &body));
            let returned = world.received(server.task).filter(|_| sent != Code::KERN_SUCCESS);
            if receives && sent == Code::KERN_SUCCESS {
                world.transfer(client, MACH_RCV_MSG, &[], port);
            }
            for address in returned.map(|(_, items)| items[0]).into_iter().chain([data]) {
                world.with(|kernel| kernel.vm_deallocate(server.task, address, size)).unwrap();
            }
        }
        let balance = |actor: Actor| world.kernel.tasks[actor.task].ledgers.paged.balance();
        assert!(balance(server) < before + size, "the server pays {}", balance(server));
        assert!(
            (900 << 10..(1 << 20) + 2 * size).contains(&balance(client)),
            "{}",
            balance(client)
        );
        world.tear_down();
    }
}

#[test]
fn an_object_lasts_until_the_trap_that_waited_for_it_is_made_again() {
    let mut world = World::new(MEMORY);
    let (pager, client) = (FilePager::start(&mut world, None, 1), world.child());
    let object = world.grant(client.task, world.port(pager.actor.task, pager.port));
    world.pager = Some(pager);
    let arguments = [SELF.0.into(), BUFFER, PAGE_SIZE, 0, 1, object.0.into(), 0, 1, 3, 7, 1];
    let mapped = world.trap(client, machvm_abi::trap::VM_MAP, &arguments);
    assert_eq!(mapped, Some(Code::KERN_SUCCESS));
    world.tear_down();
}
