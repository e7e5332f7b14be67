//! The name server.

use alloc::format;

use machvm_rt::{Child, Code, NameServer, Result, SendRight};

use crate::{dead_right, new_port, wait_until_released};

cases![
    only_the_same_signature_replaces_or_removes_a_name,
    every_name_of_a_port_goes_when_it_dies,
    a_name_goes_with_the_task_that_served_it,
    a_replaced_ports_death_leaves_the_name_alone,
    null_and_dead_ports_are_refused,
    only_this_host_is_known,
    a_name_has_up_to_eighty_bytes,
    a_client_that_fills_the_server_is_refused_until_there_is_room,
];

fn only_the_same_signature_replaces_or_removes_a_name() -> Result<()> {
    let server = NameServer::current();
    let ((old, to_old), (new, to_new), (own, signature)) = (new_port()?, new_port()?, new_port()?);
    assert_eq!(server.look_up("a"), Err(Code::NETNAME_NOT_CHECKED_IN));
    server.check_in("a", &signature, &to_old)?;
    for stranger in [&to_new, &SendRight::null()] {
        assert_eq!(server.check_in("a", stranger, &to_new), Err(Code::NETNAME_NOT_YOURS));
        assert_eq!(server.check_out("a", stranger), Err(Code::NETNAME_NOT_YOURS));
    }
    assert_eq!(server.look_up("a"), Ok(to_old));
    server.check_in("a", &signature, &to_new)?;
    wait_until_released(&old)?;
    assert_eq!(server.look_up("a"), Ok(to_new));
    server.check_out("a", &signature)?;
    assert_eq!(server.check_out("a", &signature), Err(Code::NETNAME_NOT_CHECKED_IN));
    drop(signature);
    wait_until_released(&new)?;
    wait_until_released(&own)
}

fn every_name_of_a_port_goes_when_it_dies() -> Result<()> {
    let server = NameServer::current();
    let ((port, right), (own, signature), (_other, to_other)) =
        (new_port()?, new_port()?, new_port()?);
    for name in ["a", "b", "c"] {
        server.check_in(name, &signature, &right)?;
    }
    server.check_in("other", &right, &to_other)?;
    server.check_out("b", &signature)?;
    drop((port, signature));
    for name in ["a", "c"] {
        assert_eq!(server.look_up(name), Err(Code::NETNAME_NOT_CHECKED_IN));
    }
    assert_eq!(server.look_up("other"), Ok(to_other));
    wait_until_released(&own)
}

fn a_name_goes_with_the_task_that_served_it() -> Result<()> {
    let child = Child::spawn("server", || {
        let (port, right) = new_port()?;
        core::mem::forget(port);
        NameServer::current().check_in("short-lived", &right, &right)
    })?;
    assert_eq!(child.wait(), Ok(Some(0)));
    assert_eq!(NameServer::current().look_up("short-lived"), Err(Code::NETNAME_NOT_CHECKED_IN));
    Ok(())
}

fn a_replaced_ports_death_leaves_the_name_alone() -> Result<()> {
    let (server, (old, to_old), (new, to_new)) = (NameServer::current(), new_port()?, new_port()?);
    // As the signature the old port stays in the server, with its request for a notification.
    for port in [&to_old, &to_old, &to_new, &to_old, &to_new] {
        server.check_in("a", &to_old, port)?;
    }
    drop(old);
    assert_eq!(server.look_up("a"), Ok(to_new));
    drop(new);
    assert_eq!(server.look_up("a"), Err(Code::NETNAME_NOT_CHECKED_IN));
    Ok(())
}

fn null_and_dead_ports_are_refused() -> Result<()> {
    let (own, signature) = new_port()?;
    for port in [SendRight::null(), dead_right()?] {
        let refusal = NameServer::current().check_in("a", &signature, &port);
        assert_eq!(refusal, Err(Code::NETNAME_INVALID_PORT));
    }
    drop(signature);
    wait_until_released(&own)
}

fn only_this_host_is_known() -> Result<()> {
    const LOOK_UP: i32 = 1041;
    let (server, (_port, right)) = (NameServer::current(), new_port()?);
    server.check_in("a", &right, &right)?;
    let elsewhere = server.port().call(LOOK_UP, ("elsewhere", "a"));
    assert_eq!(elsewhere.err(), Some(Code::NETNAME_NO_SUCH_HOST));
    for host in ["", "*"] {
        assert_eq!(server.port().call(LOOK_UP, (host, "a"))?.take().as_ref(), Ok(&right));
    }
    assert!(server.version()?.starts_with("machvm name server "));
    Ok(())
}

fn a_name_has_up_to_eighty_bytes() -> Result<()> {
    let (server, (_port, right), name) = (NameServer::current(), new_port()?, "n".repeat(81));
    assert_eq!(server.check_in(&name, &right, &right), Err(Code::MIG_ARRAY_TOO_LARGE));
    server.check_in(&name[..80], &right, &right)?;
    assert_eq!(server.look_up(&name[..79]), Err(Code::NETNAME_NOT_CHECKED_IN));
    assert_eq!(server.look_up(&name[..80]), Ok(right));
    Ok(())
}

fn a_client_that_fills_the_server_is_refused_until_there_is_room() -> Result<()> {
    let (server, (port, right), (_other, to_other)) =
        (NameServer::current(), new_port()?, new_port()?);
    let check_in = |number| server.check_in(&format!("{number:080}"), &to_other, &right);
    assert_eq!((0..).find_map(|number| check_in(number).err()), Some(Code::KERN_RESOURCE_SHORTAGE));
    check_in(0)?;
    assert_eq!(server.look_up(&format!("{:080}", 100)).as_ref(), Ok(&right));
    drop(port);
    server.check_in("a", &to_other, &to_other)
}
