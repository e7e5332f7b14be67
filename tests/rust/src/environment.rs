//! The environment manager.

use alloc::string::{String, ToString};
use alloc::vec::Vec;

use machvm_rt::{Child, Code, Environment, ExceptionKind, NameServer, Pages, Result, SendRight};

use crate::{dead_right, new_port, wait_until_released};

cases![
    strings_are_set_replaced_listed_and_deleted,
    ports_are_set_replaced_listed_and_deleted,
    a_name_is_a_string_or_a_port,
    a_list_is_set_whole_or_not_at_all,
    a_copy_goes_its_own_way,
    a_restricted_connection_sees_changes_but_makes_none,
    an_environment_goes_with_its_last_sender,
    a_disconnected_port_is_unknown,
    a_client_with_a_full_table_makes_replacements_only,
    connections_run_out_and_come_back,
    a_server_outlives_a_machine_that_is_out_of_memory,
];

fn pairs(pairs: &[(&str, &str)]) -> Vec<(String, String)> {
    pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect()
}

fn strings_are_set_replaced_listed_and_deleted() -> Result<()> {
    let (environment, name, value) = (Environment::current(), "n".repeat(80), "v".repeat(2048));
    assert_eq!(environment.strings()?, []);
    assert_eq!(environment.get_string("b"), Err(Code::ENV_VAR_NOT_FOUND));
    environment.set_string("b", "old")?;
    environment.set_string(&name, &value)?;
    environment.set_strings(&[("b", "new"), ("a", "")])?;
    assert_eq!(environment.get_string(&name)?, value);
    assert_eq!(environment.strings()?, pairs(&[("a", ""), ("b", "new"), (&name, &value)]));
    environment.delete_string("b")?;
    assert_eq!(environment.delete_string("b"), Err(Code::ENV_VAR_NOT_FOUND));
    Ok(())
}

fn ports_are_set_replaced_listed_and_deleted() -> Result<()> {
    let (environment, (old, to_old), (new, to_new)) =
        (Environment::current(), new_port()?, new_port()?);
    assert_eq!(environment.ports()?, []);
    for port in [SendRight::null(), dead_right()?] {
        assert_eq!(environment.set_port("a", &port), Err(Code::ENV_PORT_NULL));
    }
    environment.set_port("a", &to_old)?;
    assert_eq!(environment.get_port("a"), Ok(to_old));
    environment.set_ports(&[("b", &to_new), ("a", &to_new)])?;
    wait_until_released(&old)?;
    assert_eq!(environment.ports()?, [("a".into(), to_new.try_clone()?), ("b".into(), to_new)]);
    environment.delete_port("a")?;
    assert_eq!(environment.get_port("a"), Err(Code::ENV_VAR_NOT_FOUND));
    assert_eq!(environment.delete_port("a"), Err(Code::ENV_VAR_NOT_FOUND));
    drop(new);
    assert!(environment.get_port("b")?.is_dead());
    Ok(())
}

fn a_name_is_a_string_or_a_port() -> Result<()> {
    let (environment, (_port, right)) = (Environment::current(), new_port()?);
    environment.set_string("string", "")?;
    environment.set_port("port", &right)?;
    let refusals = [
        environment.set_string("port", ""),
        environment.get_string("port").map(drop),
        environment.delete_string("port"),
        environment.set_port("string", &right),
        environment.get_port("string").map(drop),
        environment.delete_port("string"),
    ];
    assert_eq!(refusals, [Err(Code::ENV_WRONG_VAR_TYPE); 6]);
    assert_eq!((environment.strings()?.len(), environment.ports()?.len()), (1, 1));
    Ok(())
}

fn a_list_is_set_whole_or_not_at_all() -> Result<()> {
    let (environment, (port, right), (_other, to_other)) =
        (Environment::current(), new_port()?, new_port()?);
    environment.set_port("port", &to_other)?;
    let strings = environment.set_strings(&[("a", ""), ("port", "")]);
    assert_eq!(strings, Err(Code::ENV_WRONG_VAR_TYPE));
    let ports = environment.set_ports(&[("a", &right), ("b", &SendRight::null()), ("c", &right)]);
    assert_eq!(ports, Err(Code::ENV_PORT_NULL));
    assert_eq!((environment.strings()?.len(), environment.ports()?.len()), (0, 1));
    environment.set_strings(&[])?;
    environment.set_strings(&[("a", "first"), ("a", "second")])?;
    assert_eq!(environment.get_string("a")?, "second");
    drop(right);
    wait_until_released(&port)
}

fn a_copy_goes_its_own_way() -> Result<()> {
    let (original, (_port, right)) = (Environment::current(), new_port()?);
    original.set_string("a", "original")?;
    original.set_port("port", &right)?;
    let (copy, empty) = (original.copy()?, original.create_empty()?);
    assert_eq!(copy.get_string("a")?, "original");
    copy.set_string("a", "copy")?;
    original.delete_port("port")?;
    assert_eq!((original.get_string("a")?, copy.get_port("port")?), ("original".into(), right));
    assert_eq!((empty.strings()?.len(), empty.ports()?.len()), (0, 0));
    Ok(())
}

fn a_restricted_connection_sees_changes_but_makes_none() -> Result<()> {
    let (writable, (port, right)) = (Environment::current(), new_port()?);
    let restricted = writable.read_only()?;
    writable.set_string("a", "b")?;
    assert_eq!(restricted.get_string("a")?, "b");
    let refusals = [
        restricted.set_string("a", ""),
        restricted.set_strings(&[("a", "")]),
        restricted.delete_string("a"),
        restricted.set_port("c", &right),
        restricted.set_ports(&[("c", &right)]),
        restricted.delete_port("c"),
        restricted.read_only()?.set_string("a", ""),
    ];
    assert_eq!(refusals, [Err(Code::ENV_READ_ONLY); 7]);
    restricted.copy()?.set_string("a", "in a copy")?;
    assert_eq!(writable.strings()?, pairs(&[("a", "b")]));
    drop(right);
    wait_until_released(&port)
}

fn an_environment_goes_with_its_last_sender() -> Result<()> {
    let (environment, (port, right)) = (Environment::current().create_empty()?, new_port()?);
    environment.set_port("a", &right)?;
    let restricted = environment.read_only()?;
    drop(environment);
    assert_eq!(restricted.get_port("a"), Ok(right));
    drop(restricted);
    wait_until_released(&port)
}

fn a_disconnected_port_is_unknown() -> Result<()> {
    let (environment, (port, right)) = (Environment::current().create_empty()?, new_port()?);
    environment.set_port("a", &right)?;
    let restricted = environment.read_only()?;
    restricted.disconnect()?;
    assert_eq!(restricted.get_port("a"), Err(Code::ENV_UNKNOWN_PORT));
    assert_eq!(restricted.disconnect(), Err(Code::ENV_UNKNOWN_PORT));
    assert_eq!(environment.get_port("a"), Ok(right));
    environment.disconnect()?;
    wait_until_released(&port)
}

fn a_client_with_a_full_table_makes_replacements_only() -> Result<()> {
    let environment = Environment::current();
    let names: Vec<String> = (0..4096).map(|number| number.to_string()).collect();
    for names in names.chunks(256) {
        environment.set_strings(&names.iter().map(|name| (&**name, "")).collect::<Vec<_>>())?;
    }
    assert_eq!(environment.set_string("another", ""), Err(Code::ENV_PORT_TABLE_FULL));
    environment.set_string("7", "replaced")?;
    let other = Child::spawn("other", || Environment::current().set_string("its own", ""))?;
    assert_eq!(other.wait(), Ok(Some(0)));
    environment.delete_string("8")?;
    environment.set_string("another", "")
}

fn connections_run_out_and_come_back() -> Result<()> {
    let environment = Environment::current();
    for name in 0..100 {
        environment.set_string(&name.to_string(), &"v".repeat(2048))?;
    }
    let copies: Vec<_> = core::iter::from_fn(|| environment.copy().ok()).collect();
    assert!(copies.len() > 2);
    assert_eq!(environment.copy(), Err(Code::ENV_NO_MORE_CONN));
    drop(copies);
    // The server takes turns among its ports, so it may answer before it hears of every release.
    while environment.copy().is_err() {}
    Ok(())
}

fn a_server_outlives_a_machine_that_is_out_of_memory() -> Result<()> {
    let (server, environment, (_port, right)) =
        (NameServer::current(), Environment::current(), new_port()?);
    server.check_in("a", &right, &right)?;
    environment.set_string("a", "b")?;
    // A server that is this large is no longer among the small tasks that the kernel favours.
    let value = "v".repeat(2048);
    let names: Vec<String> = (0..1100).map(|number| number.to_string()).collect();
    environment.set_strings(&names.iter().map(|name| (&**name, &*value)).collect::<Vec<_>>())?;
    let (handler, to_handler) = new_port()?;
    let mut hog = Child::create("hog", || Pages::new(1 << 30).map(|mut pages| pages.fill(1)))?;
    hog.set_exception_port(ExceptionKind::ALL, &to_handler)?;
    hog.start()?;
    let _unanswered = handler.receive()?;
    assert_eq!(server.check_in("b", &right, &right), Err(Code::KERN_RESOURCE_SHORTAGE));
    assert_eq!(environment.set_string("b", "c"), Err(Code::ENV_PORT_TABLE_FULL));
    assert_eq!(environment.copy(), Err(Code::ENV_NO_MORE_CONN));
    assert_eq!(environment.strings(), Err(Code::KERN_RESOURCE_SHORTAGE));
    assert_eq!(environment.get_string("a")?, "b");
    assert_eq!(server.look_up("a").as_ref(), Ok(&right));
    assert_eq!(environment.set_strings(&[("b", "c")]), Err(Code::ENV_PORT_TABLE_FULL));
    // The kernel may have no room to queue so long an answer.
    assert_eq!(environment.get_string("7").unwrap_or(value.clone()), value);
    environment.delete_string("7")?;
    hog.terminate()?;
    server.check_in("b", &right, &right)?;
    environment.set_string("b", "c")
}
