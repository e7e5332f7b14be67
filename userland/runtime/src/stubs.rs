//! A function for every routine in the ABI's tables.
//!
//! Some routines can change this task's memory, registers or names behind the compiler's back. That
//! is why these are private: the public types use them only in ways that cannot.

#![allow(clippy::too_many_arguments, reason = "they are the routines' own")]
#![allow(dead_code, unreachable_pub, reason = "the tables declare more than the public types use")]
#![allow(clippy::needless_question_mark, reason = "one result is written like several")]
#![allow(missing_docs, reason = "`Kind` describes the types")]

use machvm_abi::routines::Kind;

use crate::ipc::As;
use crate::{Result, SendRight};

/// For each kind, the type that is sent and the type that is received.
macro_rules! types {
    ($($($kind:ident)|+: $argument:ty => $result:ty;)*) => {
        pub mod argument {
            use super::imports::*;
            $($(pub type $kind<'a> = $argument;)+)*
        }
        pub mod result {
            use super::imports::*;
            $($(pub type $kind = $result;)+)*
        }
    };
}

mod imports {
    pub(super) use alloc::vec::Vec;

    pub(super) use machvm_abi::message::Name as PortName;

    pub(super) use crate::ipc::{Named, Table};
    pub(super) use crate::{ReceiveRight, SendOnceRight, SendRight};
}

types! {
    Integer: i32 => i32;
    Natural | Capacity: u32 => u32;
    Boolean: bool => bool;
    Address | Size: u64 => u64;
    Long: i64 => i64;
    Name: PortName => PortName;
    Send | AnySend: &'a SendRight => SendRight;
    SendOnce: Named => SendOnceRight;
    Receive: ReceiveRight => ReceiveRight;
    AnyRight | ReplyTo: Named => Named;
    Time | Time64: &'a [u64] => Vec<u64>;
    Longs | Addresses: &'a [u64] => Vec<u64>;
    Token | PortStatus | VmStatistics | CacheStatistics: &'a [u32] => Vec<u32>;
    Words | Names | Naturals: &'a [u32] => Vec<u32>;
    Record: &'a [u8] => Vec<u8>;
    Characters | Text | Version | DeviceName | NewDeviceName | Key | Value: &'a [u8] => Vec<u8>;
    Bytes | Pages: &'a [u8] => crate::Pages;
    Ports | PortList: &'a [PortName] => Vec<SendRight>;
    Keys | Values: Table => Table;
}

macro_rules! stubs {
    ($($(#[doc = $doc:literal])* $style:ident $id:literal $name:ident(
        $target:ident: $object:ident $(| $refusal:ident)? $(, $argument:ident: $kind:ident)*
    ) -> ($($result:ident: $result_kind:ident),*);)*) => {$(
        $(#[doc = $doc])*
        #[allow(unused_parens, reason = "a single result is no tuple")]
        #[inline]
        pub fn $name(
            $target: &SendRight $(, $argument: argument::$kind<'_>)*
        ) -> Result<($(result::$result_kind),*)> {
            let arguments = ($(As(Kind::$kind, $argument),)*);
            stubs!(@$style $target $id arguments $($result_kind)*)
        }
    )*};
    (@OneWay $target:ident $id:literal $arguments:ident) => { $target.send($id, $arguments) };
    (@Call $target:ident $id:literal $arguments:ident) => {
        $target.call($id, $arguments).map(drop)
    };
    (@Call $target:ident $id:literal $arguments:ident $($kind:ident)+) => {{
        let mut reply = $target.call($id, $arguments)?;
        Ok(($(reply.take_as(Kind::$kind)?),+))
    }};
}

machvm_abi::kernel_routines!(stubs);
machvm_abi::server_routines!(stubs);
