//! What the host checks from outside: arguments, output and exit statuses.

use alloc::string::String;
use alloc::vec::Vec;
use core::hint::black_box;

use machvm_rt::{Child, Code, Environment, HostSecurity, Result, SendRight, print, println};

cases![
    describe,
    exit,
    fail,
    panic,
    overflow_the_stack,
    exhaust_the_heap,
    print_much,
    look_up,
    set_a_token
];

fn describe() -> Result<()> {
    println!("{:?}", machvm_rt::arguments().skip(3).collect::<Vec<_>>());
    println!("{:?}", machvm_rt::variables().count());
    println!("{:?} {:?}", machvm_rt::variable("A"), machvm_rt::variable("B"));
    println!("{:?}", Environment::current().strings()?);
    Ok(())
}

fn exit() -> Result<()> {
    machvm_rt::spawn(|| machvm_rt::exit(7))?.join()
}

fn fail() -> Result<()> {
    Err(Code::KERN_NO_ACCESS)
}

fn panic() -> Result<()> {
    panic!("{} went wrong", black_box("something"))
}

fn overflow_the_stack() -> Result<()> {
    fn descend(depth: u64) -> u64 {
        let frame = black_box([depth; 2000]);
        if depth == u64::MAX { 0 } else { descend(depth + 1) + frame[1] }
    }
    machvm_rt::spawn(|| descend(0))?.join().map(drop)
}

fn exhaust_the_heap() -> Result<()> {
    black_box(Vec::<u8>::with_capacity(black_box(1 << 60)));
    Ok(())
}

fn print_much() -> Result<()> {
    print!("{}\0é", String::from("0123456789").repeat(500));
    println!();
    Ok(())
}

fn look_up() -> Result<()> {
    machvm_rt::NameServer::current().look_up("anything").map(drop)
}

fn set_a_token() -> Result<()> {
    let name = machvm_rt::arguments().nth(3).and_then(|name| name.parse().ok()).expect("a port");
    // SAFETY: the argument is `${host-port}`.
    let host = unsafe { SendRight::from_name(name) };
    let own_token = || machvm_rt::Task::current().security_token().map(|it| println!("{it:?}"));
    let child = Child::create("marked", own_token)?;
    HostSecurity::of_host(&host)?.set_token(&child, [1, 2])?;
    child.wait().map(drop)
}
