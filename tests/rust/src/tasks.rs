//! Children, threads, the heap, ledgers and exceptions.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::arch::asm;
use core::hint::black_box;
use core::time::Duration;

use machvm_rt::{
    Child, Code, Environment, Exception, ExceptionKind, Mutex, NameServer, PagerRequest, Pages,
    ReceiveRight, Result, SendRight, Service, SpecialPort, Task, Thread, Usage, sleep, spawn,
    uptime,
};

use crate::{free_pages, name_space, new_port, wait_until_released};

cases![
    a_busy_child_is_sampled,
    a_pager_locks_collects_zeroes_and_fails_pages,
    a_parent_learns_how_its_child_ended,
    a_child_finds_the_three_ports_that_it_was_given,
    a_child_that_is_never_started_is_terminated,
    children_leave_no_names_or_memory_behind,
    a_child_can_allocate_whatever_its_parents_threads_were_doing,
    a_mutex_excludes_threads_that_sleep_in_it,
    threads_leave_no_memory_behind,
    joining_a_terminated_thread_fails,
    the_heap_aligns_zeroes_and_gives_large_blocks_back,
    ledgers_are_created_read_topped_up_and_terminated,
    a_message_that_a_ledger_refuses_is_released,
    a_handler_changes_registers_and_the_threads_own_is_asked_first,
    a_parent_reads_and_writes_its_childs_memory,
];

fn wait_for_ever() -> Result<()> {
    ReceiveRight::new()?.receive().map(drop)
}

fn a_parent_learns_how_its_child_ended() -> Result<()> {
    let captured = black_box(-41);
    assert_eq!(Child::spawn("returns", move || captured - 1)?.wait(), Ok(Some(-42)));
    assert_eq!(Child::spawn::<()>("exits", || machvm_rt::exit(3))?.wait(), Ok(Some(3)));
    let nested = || Child::spawn("grandchild", || 5)?.wait().map(|status| status.unwrap_or(0) + 1);
    assert_eq!(Child::spawn(&"é".repeat(40), nested)?.wait(), Ok(Some(6)));
    let mut child = Child::spawn("waits", wait_for_ever)?;
    assert_eq!((child.start(), child.threads()?.len()), (Err(Code::KERN_FAILURE), 1));
    child.suspend()?;
    child.resume()?;
    child.terminate()?;
    assert_eq!(child.wait(), Ok(None));
    Ok(())
}

fn a_child_finds_the_three_ports_that_it_was_given() -> Result<()> {
    let ports = [new_port()?, new_port()?, new_port()?, new_port()?];
    let [names, environment, service, bootstrap] = ports.each_ref().map(|(_, right)| right);
    let child = Child::create("child", || {
        NameServer::current().port().send(0, ())?;
        Environment::current().port().send(1, ())?;
        Service::current().port().send(2, ())?;
        Task::current().special_port(SpecialPort::Bootstrap)?.send(3, ())
    })?;
    assert_eq!(child.register_ports(&[names; 5]), Err(Code::KERN_INVALID_ARGUMENT));
    assert_eq!(child.register_port(4, names), Err(Code::KERN_INVALID_ARGUMENT));
    child.register_ports(&[names, environment, service])?;
    child.set_special_port(SpecialPort::Bootstrap, bootstrap)?;
    assert_eq!(child.security_token(), Task::current().security_token());
    assert_eq!(child.wait(), Ok(Some(0)));
    for (id, (port, _)) in (0..).zip(&ports) {
        assert_eq!(port.receive()?.id(), id);
    }
    Ok(())
}

fn a_child_that_is_never_started_is_terminated() -> Result<()> {
    let unstarted = Child::create("unstarted", || ())?.port().try_clone()?;
    let started = Child::spawn("started", wait_for_ever)?.port().try_clone()?;
    assert_eq!((unstarted.is_dead(), started.is_dead()), (true, false));
    Ok(())
}

/// Runs `action` often, and checks that the later runs leave nothing behind.
fn leaves_nothing(action: impl Fn() -> Result<()>) -> Result<()> {
    const RUNS: u32 = 30;
    (0..3).try_for_each(|_| action())?;
    let (names, free) = (name_space()?.0.len(), free_pages()?);
    (0..RUNS).try_for_each(|_| action())?;
    // Two threads that call at once need a second reply port, which is kept.
    assert!(name_space()?.0.len() <= names + 1);
    assert!(free_pages()? + RUNS / 2 > free);
    Ok(())
}

fn children_leave_no_names_or_memory_behind() -> Result<()> {
    leaves_nothing(|| Child::spawn("child", || ())?.wait().map(drop))
}

fn threads_leave_no_memory_behind() -> Result<()> {
    leaves_nothing(|| spawn(|| ())?.join())
}

fn a_child_can_allocate_whatever_its_parents_threads_were_doing() -> Result<()> {
    spawn::<()>(|| {
        loop {
            black_box(vec![0_u8; 100]);
        }
    })?;
    for _ in 0..8 {
        sleep(Duration::from_millis(1));
        assert_eq!(Child::spawn("child", || *black_box(Box::new(4)))?.wait(), Ok(Some(4)));
    }
    Ok(())
}

fn a_mutex_excludes_threads_that_sleep_in_it() -> Result<()> {
    let (count, start) = (Arc::new(Mutex::new(0)), uptime()?);
    let add = |number| {
        let count = Arc::clone(&count);
        spawn(move || {
            let mut count = count.lock();
            let old = *count;
            sleep(Duration::from_millis(2));
            *count = old + 1;
            number
        })
    };
    let threads = (0..12).map(add).collect::<Result<Vec<_>>>()?;
    for (number, thread) in (0..).zip(threads) {
        assert_eq!(thread.join(), Ok(number));
    }
    assert_eq!(*count.lock(), 12);
    assert!(uptime()? - start >= Duration::from_millis(24));
    Ok(())
}

fn joining_a_terminated_thread_fails() -> Result<()> {
    let handle = spawn(wait_for_ever)?;
    assert_ne!(*handle.thread(), Thread::current());
    handle.thread().set_name("doomed")?;
    handle.thread().suspend()?;
    handle.thread().terminate()?;
    assert_eq!(handle.join(), Err(Code::KERN_TERMINATED));
    Ok(())
}

fn the_heap_aligns_zeroes_and_gives_large_blocks_back() -> Result<()> {
    #[repr(align(0x20_0000))]
    struct Aligned(#[allow(dead_code, reason = "it gives the type a size")] u8);
    let aligned = Box::<Aligned>::new_uninit();
    assert_eq!(black_box(aligned.as_ptr()).addr() % 0x20_0000, 0);

    drop(black_box(vec![1_u8; 1000]));
    assert_eq!(black_box(vec![0_u8; 1000]), [0; 1000]);
    let mut grown: Vec<u32> = Vec::new();
    (0..100_000).for_each(|number| grown.push(number));
    grown.copy_within(..99_999, 1);
    grown.copy_within(2.., 0);
    assert_eq!((grown[0], grown[99_997]), (1, 99_998));
    assert!(black_box(&b"abc"[..]) < b"ab\xff" && black_box(&b"b"[..]) > b"a");

    let free = free_pages()?;
    drop(black_box(vec![1_u8; 4 << 20]));
    assert!(free_pages()? + 100 > free);
    assert!(Vec::<u8>::new().try_reserve(1 << 60).is_err());
    Ok(())
}

fn ledgers_are_created_read_topped_up_and_terminated() -> Result<()> {
    let root = Task::current().paged_ledger()?;
    let parent = root.create(1000)?;
    assert_eq!(parent.create(1001), Err(Code::KERN_RESOURCE_SHORTAGE));
    assert_eq!(parent.create(u64::MAX), Err(Code::KERN_INVALID_ARGUMENT));
    let child = parent.create(400)?;
    parent.transfer(&child, -100)?;
    assert_eq!(child.read(), Ok(Usage { balance: 0, limit: Some(300) }));
    assert_eq!(root.transfer(&child, 1), Err(Code::KERN_INVALID_LEDGER));
    child.terminate()?;
    assert_eq!((parent.read()?.limit, root.read()?.limit), (Some(1000), None));
    assert_eq!(root.terminate(), Err(Code::KERN_INVALID_LEDGER));
    Ok(())
}

fn a_message_that_a_ledger_refuses_is_released() -> Result<()> {
    let wired = Task::current().wired_ledger()?.create(128 << 10)?;
    let child =
        Child::create_with_ledgers("child", &wired, &Task::current().paged_ledger()?, || {
            let ((port, right), (_other, to_other)) = (new_port()?, new_port()?);
            let words = &[0_u32; 1024][..];
            let part = (words, words, words, words, words, words, words, words);
            let too_much = (part, part, part, part, part);
            assert_eq!(to_other.send(0, (too_much, right)), Err(Code::MACH_SEND_NO_BUFFER));
            wait_until_released(&port)
        })?;
    assert_eq!(child.wait(), Ok(Some(0)));
    Ok(())
}

fn a_handler_changes_registers_and_the_threads_own_is_asked_first() -> Result<()> {
    let ((first, to_first), (second, to_second)) = (new_port()?, new_port()?);
    Task::current().set_exception_port(&[ExceptionKind::BadInstruction], &to_second)?;
    let handle = spawn(move || {
        Thread::current().set_exception_port(ExceptionKind::ALL, &to_first)?;
        let (mut low, mut high) = (20_u64, 30_u64);
        // SAFETY: the handler steps over the instruction, and changes only these registers.
        unsafe { asm!("ud2", inout("rax") low, inout("r15") high) };
        Ok::<_, Code>((low, high))
    })?;
    assert_eq!(Exception::from_message(&mut first.receive()?)?.kind, ExceptionKind::BadInstruction);
    let exception = Exception::from_message(&mut second.receive()?)?;
    assert_eq!((&exception.thread, &exception.task), (handle.thread(), Task::current()));
    let mut registers = exception.thread.registers()?;
    (registers.rip, registers.rax, registers.r15) =
        (registers.rip + 2, registers.rax + 1, registers.r15 + 1);
    // SAFETY: see above.
    unsafe { exception.thread.set_registers(&registers)? };
    exception.resume()?;
    assert_eq!(handle.join()?, Ok((21, 31)));

    to_second.send(1, SendRight::null())?;
    assert_eq!(Exception::from_message(&mut second.receive()?).err(), Some(Code::MIG_BAD_ID));
    Ok(())
}

fn a_parent_reads_and_writes_its_childs_memory() -> Result<()> {
    let child = Child::create("child", || ())?;
    let address = child.allocate(1)?;
    assert_eq!(child.allocate_at(address, 1), Err(Code::KERN_NO_SPACE));
    let mut page = Pages::new(4096)?;
    page[1..3].copy_from_slice(b"hi");
    // SAFETY: it is another task's memory.
    unsafe { child.write(address, &page)? };
    assert_eq!(&*child.read(address, 4)?, b"\0hi\0");
    Ok(())
}

fn a_busy_child_is_sampled() -> Result<()> {
    #[unsafe(naked)]
    extern "C" fn spin() {
        core::arch::naked_asm!("2: jmp 2b")
    }
    let ((port, right), child) = (new_port()?, Child::spawn("busy", || spin())?);
    child.sample(&right)?;
    while !port.receive()?.samples().expect("a batch").contains(&(spin as *const () as u64)) {}
    child.terminate()
}

fn a_pager_locks_collects_zeroes_and_fails_pages() -> Result<()> {
    let (port, object) = new_port()?;
    let start = Task::current().map(&object, 0, 3 * 4096, false)?;
    // SAFETY: the child shares the mapping, and only its pager has the pages too.
    let child = Child::spawn("user", move || unsafe {
        let page = |number: u64| (start + number * 4096) as *mut u8;
        page(0).write_volatile(page(0).read_volatile() + page(1).read_volatile() + 5);
        page(2).read_volatile();
    })?;
    let mut story = Vec::new();
    loop {
        match PagerRequest::from_message(&mut port.receive()?)? {
            PagerRequest::Init { control } => control.ready(false)?,
            PagerRequest::Data { control, offset: 0, .. } => {
                control.supply(0, Pages::new(4096)?, true)?
            }
            PagerRequest::Data { control, offset: 4096, size } => {
                control.supply_zeros(4096, size)?
            }
            PagerRequest::Data { control, .. } => control.collect(0, 4096, true, &port)?,
            PagerRequest::Unlock { control, offset, size } => {
                story.push(("unlock", offset));
                control.unlock(offset, size)?;
            }
            PagerRequest::Return { pages, .. } => story.push(("return", pages[0].into())),
            PagerRequest::Collected { control, .. } => {
                break control.fail(8192, 4096, Code::KERN_FAILURE)?;
            }
            other => panic!("{other:?}"),
        }
    }
    assert_eq!((child.wait()?, &story[..]), (None, &[("unlock", 0), ("return", 5)][..]));
    Ok(())
}
