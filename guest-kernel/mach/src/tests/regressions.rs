//! Corners that random calls seldom reach, or where they would not notice the harm.

use machvm_abi::constants::*;
use machvm_abi::inspect::{Answer, Detail, Request, Scope};
use machvm_abi::message::{Descriptor, Disposition, Header, Name, push_item};
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE, trap};
use zerocopy::{FromBytes, IntoBytes};

use super::world::Value::{self, Number};
use super::world::{Actor, BUFFER, SCRATCH, SELF, World, message};
use crate::clock::MILLISECOND;
use crate::machine::Trap;

const MEMORY: u64 = 64 << 20;
const MAKE_ONCE: Disposition = Disposition::MakeSendOnce;

/// Sends the kernel, which drops them, `count` new send-once rights to `port`.
fn drop_send_once_rights(world: &mut World, actor: Actor, port: Name, count: u32) -> Code {
    world.store(actor.task, SCRATCH, [port; 1024].as_bytes());
    let mut body = Vec::new();
    for _ in 0..count / 1024 {
        push_item(
            &mut body,
            Descriptor::out_of_line(MAKE_ONCE as u8, 32, 1024),
            SCRATCH.as_bytes(),
        );
    }
    world.send(actor, &message((Disposition::CopySend, SELF), None, 0, &body))
}

#[test]
fn send_once_rights_are_refused_once_their_notifications_would_not_fit() {
    for limit in [Some(1 << 20), None] {
        let mut world = World::new(16 << 20);
        let actor = limit.map_or(world.first, |limit| world.confined(limit));
        let port = world.new_port(actor).unwrap();
        assert_eq!(drop_send_once_rights(&mut world, actor, port, 1024), Code::KERN_SUCCESS);
        let port = world.new_port(actor).unwrap();
        let code = drop_send_once_rights(&mut world, actor, port, 400 * 1024);
        assert_eq!(code, Code::MACH_SEND_NO_BUFFER);
        assert!(world.kernel.tasks[actor.task].ledgers.wired.has_room(0));
        assert!(world.peak < 32 << 20, "{} bytes", world.peak);
        world.tear_down();
    }
}

#[test]
fn a_shortage_between_the_two_rights_of_a_header_leaks_neither() {
    let mut world = World::new(MEMORY);
    let (first, port) = (world.first, world.new_port(world.first).unwrap());
    let request = message((MAKE_ONCE, port), Some((MAKE_ONCE, port)), 0, &[]);
    *world.kernel.machine.pool.drought.borrow_mut() = Some(fastrand::Rng::with_seed(1));
    let codes: Vec<Code> = (0..100).map(|_| world.send(first, &request)).collect();
    assert!(codes.contains(&Code::KERN_SUCCESS) && codes.contains(&Code::MACH_SEND_NO_BUFFER));
    world.kernel.audit();
}

#[test]
fn a_send_that_blocks_and_is_released_in_one_trap_receives_once() {
    let mut world = World::new(MEMORY);
    let (first, child) = (world.first, world.confined(1 << 20));
    let [handler, watched, inbox] = [(); 3].map(|()| world.new_port(first).unwrap());
    let (handler_port, full) = (world.port(first.task, handler), world.new_port(child).unwrap());
    world.call(child, "mach_port_set_qlimit", SELF, &[Number(full.0.into()), Number(0)]).unwrap();
    let full = world.grant(first.task, world.port(child.task, full));
    let handling = world.grant(child.task, handler_port);
    let values = [Number(3), Value::Right(Disposition::MoveSend, handling)];
    world.call(child, "task_set_special_port", SELF, &values).unwrap();
    world.run(child.thread, Trap::Exception { vector: 0, error: 0 });
    assert_eq!(world.transfer(first, MACH_RCV_MSG, &[], handler), Some(Code::KERN_SUCCESS));
    let header = world.kernel.tasks[first.task].map.peek(BUFFER, Header::SIZE);
    let answer = Name::from_field(Header::read_from_bytes(&header).unwrap().remote);

    // Giving up `watched` now refuses the exception, which ends the child and its full port.
    let notify = Value::Right(Disposition::MoveSendOnce, answer);
    let values = [Number(watched.0.into()), Number(72), Number(0), notify];
    world.call(first, "mach_port_request_notification", SELF, &values).unwrap();
    for id in [1, 2] {
        world.send(first, &message((Disposition::MakeSend, inbox), None, id, &[]));
    }
    let mut body = Vec::new();
    Value::Right(Disposition::MoveReceive, watched).push(Kind::Receive, &mut body);
    let request = message((Disposition::CopySend, full), None, 0, &body);
    let code = world.transfer(first, MACH_SEND_MSG | MACH_RCV_MSG, &request, inbox);
    assert!(!world.kernel.tasks.contains(child.task));
    assert_eq!((code, world.received(first.task).unwrap().0), (Some(Code::KERN_SUCCESS), 1));
}

#[test]
fn freed_names_and_drained_queues_keep_no_memory() {
    let mut world = World::new(MEMORY);
    let (first, port) = (world.first, world.new_port(world.first).unwrap());
    let churn = |world: &mut World, count| {
        let dead = |it: &mut crate::Kernel<_>| it.mach_port_allocate(first.task, 4).unwrap();
        let names: Vec<Name> = (0..count).map(|_| world.with(dead)).collect();
        for name in names.into_iter().rev() {
            world.with(|kernel| kernel.destroy_name(first.task, name)).unwrap();
            world.send(first, &message((MAKE_ONCE, port), None, 0, &[]));
        }
        // Each message on this port becomes a notification when it is destroyed.
        let doomed = world.new_port(first).unwrap();
        let request = message((MAKE_ONCE, doomed), Some((MAKE_ONCE, port)), 0, &[]);
        (0..count).for_each(|_| _ = world.send(first, &request));
        world.with(|kernel| kernel.destroy_name(first.task, doomed)).unwrap();
        for _ in 0..2 * count {
            assert_eq!(world.transfer(first, MACH_RCV_MSG, &[], port), Some(Code::KERN_SUCCESS));
        }
        world.allocated
    };
    let (few, many) = (churn(&mut world, 100), churn(&mut world, 20_000));
    assert!(many - few < 2048, "{few} bytes grew to {many}");
    world.kernel.audit();
}

#[test]
fn a_snapshot_of_many_stacks_is_bounded() {
    let mut world = World::new(MEMORY);
    let task = world.first.task;
    let stack = world.kernel.vm_allocate(task, 0, 16 * PAGE_SIZE, true).unwrap();
    for _ in 0..5000 {
        let thread = world.kernel.create_thread(task).unwrap();
        world.kernel.threads[thread].registers.rsp = stack;
    }
    let request = Request::Snapshot(Detail { contexts: Scope::All, ..Detail::default() });
    let Answer::Snapshot(snapshot) = world.kernel.answer_host(request) else { panic!() };
    let threads = snapshot.tasks.iter().flat_map(|task| &task.threads);
    let shown: usize = threads.map(|thread| thread.context.as_ref().unwrap().stack.len()).sum();
    assert!((15 << 20..=16 << 20).contains(&shown), "{shown}");
}

#[test]
fn an_emulation_vector_that_cannot_be_copied_is_not_read() {
    let mut world = World::new(MEMORY);
    let first = world.first;
    for number in [0, MEMORY / 16] {
        world.call(first, "task_set_emulation", SELF, &[Number(1), Number(number)]).unwrap();
    }
    let read = world.call(first, "task_get_emulation_vector", SELF, &[]);
    assert_eq!(read, Err(Code::KERN_RESOURCE_SHORTAGE));
}

#[test]
fn a_confined_task_cannot_end_the_machine_by_calling_itself_essential() {
    let mut world = World::new(MEMORY);
    let child = world.confined(1 << 20);
    world.call(child, "task_set_essential", SELF, &[Number(1)]).unwrap();
    world.run(child.thread, Trap::Exception { vector: 0, error: 0 });
    assert!(!world.kernel.tasks.contains(child.task) && !world.kernel.is_stopped());
}

#[test]
fn an_answer_that_is_left_unread_is_charged_to_the_client() {
    let mut world = World::new(MEMORY);
    let (server, client) = (world.first, world.confined(1 << 20));
    let port = world.new_port(client).unwrap();
    let right = world.with(|kernel| {
        let right = kernel.take_right(client.task, port, MAKE_ONCE).unwrap();
        kernel.give_right(server.task, Some(right)).unwrap()
    });
    let balance =
        |world: &World, actor: Actor| world.kernel.tasks[actor.task].ledgers.wired.balance();
    let before = [server, client].map(|actor| balance(&world, actor));
    let answer = message((Disposition::MoveSendOnce, right), None, 0, &[0; 4000]);
    let answer = [&u32::from(Disposition::MoveSendOnce as u8).to_le_bytes(), &answer[4..]].concat();
    assert_eq!(world.send(server, &answer), Code::KERN_SUCCESS);
    assert!(balance(&world, server) < before[0] && balance(&world, client) > before[1] + 4000);
}

#[test]
fn nothing_is_created_that_its_creator_could_not_name() {
    for limit in (40_000..45_000).step_by(100) {
        for (name, values) in [("task_create", &[Number(0)][..]), ("thread_create", &[])] {
            let mut world = World::new(MEMORY);
            let actor = world.confined(limit);
            let refusal = (0..).find_map(|_| world.call(actor, name, SELF, values).err());
            assert_eq!(refusal, Some(Code::KERN_RESOURCE_SHORTAGE), "{name} within {limit}");
        }
    }
}

#[test]
fn ticks_are_deferred_only_for_a_thread_that_is_alone_and_only_until_the_next_timeout() {
    let mut world = World::new(MEMORY);
    let first = world.first;
    let quiet = |world: &mut World| {
        world.run(first.thread, Trap::Interrupt);
        world.kernel.machine.quiet / MILLISECOND
    };
    assert_eq!(quiet(&mut world), 100);
    let other = world.start(first.task).unwrap();
    assert_eq!(quiet(&mut world), 0);
    world.trap(other, trap::THREAD_SWITCH, &[0, SWITCH_OPTION_WAIT.unsigned_abs().into(), 30]);
    assert!((30..=31).contains(&quiet(&mut world)));
}

#[test]
fn the_kernel_s_task_comes_first_cannot_be_ended_and_has_a_thread_that_counts_idle_time() {
    let mut world = World::booted(MEMORY, true);
    let first = world.first;
    let listed = |world: &mut World, name, on| {
        let list = world.call(first, name, on, &[]).unwrap()[0];
        let bytes = world.kernel.tasks[first.task].map.peek(list, 4);
        (Name::read_from_bytes(&bytes).unwrap(), world.count_received(first.task, 1))
    };
    let set = world.grant(first.task, world.kernel.host.processor_set);
    let (task, tasks) = listed(&mut world, "processor_set_tasks", set);
    assert_eq!((Some(world.task_named(first.task, task)), tasks), (world.kernel.kernel_task, 2));
    assert_eq!(world.call(first, "task_terminate", task, &[]), Err(Code::KERN_FAILURE));

    let (idle, _) = listed(&mut world, "task_threads", task);
    world.call(first, "thread_resume", idle, &[]).unwrap();
    world.trap(first, trap::THREAD_SWITCH, &[0, SWITCH_OPTION_WAIT.unsigned_abs().into(), 3000]);
    world.with(crate::Kernel::step);
    world.call(first, "thread_info", idle, &[Number(1), Number(64)]).unwrap();
    let info = world.kernel.tasks[first.task].map.peek(BUFFER + Header::SIZE as u64 + 24, 52);
    let words: Vec<u32> = crate::convert::words(&info).collect();
    assert_eq!((words[4], words[12].cast_signed()), (3, TH_FLAGS_IDLE), "seconds and flags");
}

#[test]
fn a_hand_over_passes_a_thread_that_has_had_its_turn_but_not_one_that_was_just_woken() {
    for was_woken in [true, false] {
        let mut world = World::new(MEMORY);
        let (server, client) = (world.first, world.child());
        let other = world.start(client.task).unwrap();
        let [answers, signals] = [(); 2].map(|()| world.new_port(client).unwrap());
        let requests = world.new_port(server).unwrap();
        world.transfer(other, if was_woken { MACH_RCV_MSG } else { 0 }, &[], signals);
        world.transfer(client, MACH_RCV_MSG, &[], answers);
        let [answer, signal] = [answers, signals].map(|name| {
            let right = world.grant(server.task, world.port(client.task, name));
            message((Disposition::CopySend, right), None, 0, &[])
        });
        world.send(server, &signal);
        world.transfer(server, MACH_SEND_MSG | MACH_RCV_MSG, &answer, requests);
        let next = if was_woken { other } else { client };
        assert_eq!(world.kernel.schedule(), Some(next.thread));
    }
}

#[test]
fn a_servers_threads_start_on_its_messages_in_the_order_in_which_those_were_sent() {
    let mut world = World::new(MEMORY);
    let (client, busy) = (world.first, world.child());
    let idle = world.start(busy.task).unwrap();
    let own = world.grant(busy.task, world.kernel.tasks[busy.task].port);
    let port = world.new_port(busy).unwrap();
    let set =
        world.obtain(busy, "mach_port_allocate", own, &[Number(MACH_PORT_RIGHT_PORT_SET.into())]);
    world
        .call(busy, "mach_port_move_member", own, &[port, set].map(|it| Number(it.0.into())))
        .unwrap();
    world.transfer(idle, MACH_RCV_MSG, &[], set);
    let right = world.grant(client.task, world.port(busy.task, port));
    for id in [1, 2] {
        world.send(client, &message((Disposition::CopySend, right), None, id, &[]));
    }
    assert_eq!(world.transfer(busy, MACH_RCV_MSG, &[], set), Some(Code::KERN_SUCCESS));
    assert_eq!(world.kernel.schedule(), Some(idle.thread));
}

#[test]
fn a_thread_that_gives_way_lets_one_of_the_worst_priority_run() {
    let mut world = World::new(MEMORY);
    let (spinner, holder) = (world.first, world.start(world.first.task).unwrap());
    world.kernel.threads[holder.thread].priority = 64;
    world.kernel.rerank(holder.thread);
    world.trap(spinner, trap::SWTCH_PRI, &[0]);
    assert_eq!(world.kernel.schedule(), Some(holder.thread));
}
