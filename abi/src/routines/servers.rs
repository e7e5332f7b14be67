//! The routines of the three servers behind the registered ports.

/// Hands the declarations of the servers' routines to the macro `$callback`.
#[macro_export]
macro_rules! server_routines {
    ($callback:ident) => {
        $callback! {
            // The service server.

            /// Hands over the receive right of a well-known port, once.
            Call 401 service_checkin(service: Server, wanted: Send) -> (granted: Receive);
            /// Returns when a well-known port has been checked in.
            Call 402 service_waitfor(service: Server, wanted: Send) -> ();

            // The network name server.

            /// Publishes a port under a name.
            Call 1040 netname_check_in(
                server: Server, name: Key, signature: Send, port: Send
            ) -> ();
            /// Finds a published port. The empty host and "*" have this machine's.
            Call 1041 netname_look_up(server: Server, host: Key, name: Key) -> (port: Send);
            /// Withdraws a name that was published with the same signature.
            Call 1042 netname_check_out(server: Server, name: Key, signature: Send) -> ();
            /// The name server's version.
            Call 1043 netname_version(server: Server) -> (version: Key);

            // The bootstrap port, which the name server serves too.

            /// Makes a port, publishes it under a new name, and hands over its receive right.
            Call 1050 bootstrap_check_in(bootstrap: Server, name: Key) -> (port: Receive);
            /// Publishes a port under a new name, or withdraws the caller's name with a null one.
            Call 1051 bootstrap_register(bootstrap: Server, name: Key, port: Send) -> ();
            /// Finds a published port, or one of the system's.
            Call 1052 bootstrap_look_up(bootstrap: Server, name: Key) -> (port: Send);

            // The environment manager.

            /// Sets a string variable.
            Call 1600 env_set_string(environment: Server, name: Key, value: Value) -> ();
            /// Reads a string variable.
            Call 1601 env_get_string(environment: Server, name: Key) -> (value: Value);
            /// Deletes a string variable.
            Call 1602 env_del_string(environment: Server, name: Key) -> ();
            /// Sets a port variable.
            Call 1603 env_set_port(environment: Server, name: Key, port: Send) -> ();
            /// Reads a port variable.
            Call 1604 env_get_port(environment: Server, name: Key) -> (port: Send);
            /// Deletes a port variable.
            Call 1605 env_del_port(environment: Server, name: Key) -> ();
            /// Lists the string variables.
            Call 1606 env_list_strings(environment: Server) -> (names: Keys, values: Values);
            /// Lists the port variables.
            Call 1607 env_list_ports(environment: Server) -> (names: Keys, ports: Ports);
            /// Sets several string variables.
            Call 1608 env_set_stlist(environment: Server, names: Keys, values: Values) -> ();
            /// Sets several port variables.
            Call 1609 env_set_ptlist(environment: Server, names: Keys, ports: Ports) -> ();
            /// Creates a copy of an environment.
            Call 1610 env_copy_conn(environment: Server) -> (copy: Send);
            /// Creates an empty environment.
            Call 1611 env_new_conn(environment: Server) -> (empty: Send);
            /// Returns a read-only port to the same environment.
            Call 1612 env_restrict_conn(environment: Server) -> (read_only: Send);
            /// Ends a connection to an environment.
            Call 1613 env_disconnect(environment: Server) -> ();
        }
    };
}
