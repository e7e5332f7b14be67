//! Security tokens, and the port that sets them.

use crate::task::port_of_object;
use crate::{Result, SendRight, Task, stubs};

/// The right to set tasks' security tokens.
#[derive(Debug, PartialEq, Eq)]
pub struct HostSecurity(SendRight);

port_of_object!(HostSecurity);

impl HostSecurity {
    /// Gets it from the privileged host port: see [`SendRight::from_name`].
    pub fn of_host(privileged_host: &SendRight) -> Result<HostSecurity> {
        stubs::host_get_security_port(privileged_host).map(HostSecurity)
    }

    /// Sets a task's token, which its later children inherit. A [`Child`](crate::Child) that has
    /// not been started never runs with another.
    pub fn set_token(&self, task: &Task, token: [u32; 2]) -> Result<()> {
        stubs::host_security_set_task_token(&self.0, task.port(), &token)
    }
}
