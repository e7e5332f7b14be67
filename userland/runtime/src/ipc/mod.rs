//! Rights and messages.

mod buffer;
pub mod foreign;
mod item;
mod message;
mod receive;
mod send;
mod transfer;

pub(crate) use item::Named;
pub use item::{As, Decode, Encode, Table};
pub use message::{Message, Notification, Reply};
pub use receive::{PortSet, ReceiveRight};
pub use send::{SendOnceRight, SendRight};
pub(crate) use transfer::{forget_reply_ports, milliseconds};
