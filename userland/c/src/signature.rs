//! A routine's C signature, as MIG would give it, and the operands that its stub passes on.
//!
//! Arguments come first and results after them. An array is followed by its count and a right of
//! any disposition by that disposition. A result named like an argument shares its parameter.

use machvm_abi::routines::{Argument, Kind, Routine};

/// How `lib/call.c` gets from an operand to an item: its `enum passing`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Passing {
    Scalar,
    Polymorphic,
    Structure,
    Capacity,
    String,
    ClippedString,
    Array,
    ElasticArray,
    OutOfLine,
}

impl Passing {
    pub(crate) fn of(kind: Kind) -> Passing {
        describe(kind).0
    }

    pub(crate) fn c_name(self) -> &'static str {
        match self {
            Self::Scalar => "SCALAR",
            Self::Polymorphic => "POLYMORPHIC",
            Self::Structure => "STRUCTURE",
            Self::Capacity => "CAPACITY",
            Self::String => "STRING",
            Self::ClippedString => "CLIPPED_STRING",
            Self::Array => "ARRAY",
            Self::ElasticArray => "ELASTIC_ARRAY",
            Self::OutOfLine => "OUT_OF_LINE",
        }
    }
}

/// How a kind is passed, and its usual C type.
fn describe(kind: Kind) -> (Passing, &'static str) {
    match kind {
        Kind::Integer => (Passing::Scalar, "int"),
        Kind::Natural => (Passing::Scalar, "natural_t"),
        Kind::Boolean => (Passing::Scalar, "boolean_t"),
        Kind::Address => (Passing::Scalar, "vm_address_t"),
        Kind::Size => (Passing::Scalar, "vm_size_t"),
        Kind::Long => (Passing::Scalar, "long"),
        Kind::Name => (Passing::Scalar, "mach_port_name_t"),
        Kind::Send | Kind::Receive => (Passing::Scalar, "mach_port_t"),
        Kind::AnySend | Kind::SendOnce | Kind::AnyRight | Kind::ReplyTo => {
            (Passing::Polymorphic, "mach_port_t")
        }
        Kind::Capacity => (Passing::Capacity, COUNT),
        Kind::Time => (Passing::Structure, "time_value_t"),
        Kind::Time64 => (Passing::Structure, "time_value64_t"),
        Kind::Token => (Passing::Structure, "security_token_t"),
        Kind::PortStatus => (Passing::Structure, "mach_port_status_t"),
        Kind::VmStatistics => (Passing::Structure, "vm_statistics_data_t"),
        Kind::CacheStatistics => (Passing::Structure, "vm_cache_statistics_data_t"),
        Kind::Words => (Passing::Array, "integer_t *"),
        Kind::Characters | Kind::Record => (Passing::Array, "char *"),
        Kind::PortList => (Passing::Array, "mach_port_array_t"),
        Kind::Longs => (Passing::ElasticArray, "rpc_phys_addr_array_t"),
        Kind::Text | Kind::Version | Kind::DeviceName | Kind::NewDeviceName => {
            (Passing::ClippedString, "char *")
        }
        Kind::Key | Kind::Value => (Passing::String, "char *"),
        Kind::Bytes | Kind::Pages => (Passing::OutOfLine, "vm_offset_t"),
        Kind::Ports => (Passing::OutOfLine, "mach_port_array_t"),
        Kind::Names => (Passing::OutOfLine, "mach_port_name_array_t"),
        Kind::Naturals => (Passing::OutOfLine, "mach_port_type_array_t"),
        Kind::Addresses => (Passing::OutOfLine, "emulation_vector_t"),
        Kind::Keys => (Passing::OutOfLine, "env_name_list"),
        Kind::Values => (Passing::OutOfLine, "env_str_list"),
    }
}

const COUNT: &str = "mach_msg_type_number_t";
const COUNT_POINTER: &str = "machvm_count_pointer_t";
const DISPOSITION: &str = "mach_msg_type_name_t";

fn c_type(routine: &Routine, item: &Argument) -> &'static str {
    match (item.kind, item.name) {
        (Kind::Words, "state") => "thread_state_t",
        (Kind::Words, "masks") => "exception_mask_array_t",
        (Kind::Bytes, _) if routine.name.starts_with("device_") => "io_buf_ptr_t",
        (Kind::Long, _) if routine.name.starts_with("ledger_") => "ledger_item_t",
        (Kind::Address, "physical") => "rpc_phys_addr_t",
        (Kind::Address | Kind::Size, "lowest" | "highest" | "alignment") => "rpc_phys_addr_t",
        (kind, _) => describe(kind).1,
    }
}

/// The type of an array that a routine only reads. MIG makes only characters `const`; for the rest,
/// `<machvm/message.h>` has types that take both.
fn read_only(array: &str) -> &str {
    match array {
        "char *" => "const char *",
        "io_buf_ptr_t" => "machvm_bytes_t",
        "integer_t *" => "machvm_integers_t",
        "thread_state_t" => "machvm_naturals_t",
        "mach_port_array_t" => "machvm_ports_t",
        "rpc_phys_addr_array_t" => "machvm_offsets_t",
        other => other,
    }
}

/// Whether a right may be one that the caller receives from or one that it can send to. CMU's and
/// OSF's interfaces make a send right here, and other programs have one to copy.
fn takes_either_right(routine: &Routine, argument: &Argument) -> bool {
    let names = ["task_sample", "netname_check_in", "bootstrap_register"];
    names.contains(&routine.name) && argument.name == "port" || argument.name == "manager"
}

/// How many of the last arguments tradition puts after the results.
fn trailing_arguments(routine: &Routine) -> usize {
    match routine.name {
        "ledger_create" | "device_map" => 1,
        "vm_allocate_contiguous" => 4,
        _ => 0,
    }
}

#[derive(Default)]
pub(crate) struct Signature {
    /// Declarations, such as `vm_size_t size`.
    pub(crate) parameters: Vec<String>,
    /// Statements that the stub starts with.
    pub(crate) prologue: String,
    /// Initialisers of `struct operand`: the arguments, then the results.
    pub(crate) operands: Vec<String>,
}

impl Signature {
    pub(crate) fn of(routine: &Routine) -> Signature {
        let mut signature = Signature::default();
        signature.declare("mach_port_t", routine.target_name);
        for argument in routine.arguments {
            signature.add_argument(routine, argument);
        }
        let leading = signature.parameters.len() - trailing_arguments(routine);
        let trailing = signature.parameters.split_off(leading);
        for result in routine.results {
            signature.add_result(routine, result);
        }
        signature.parameters.extend(trailing);
        if routine.name == "bootstrap_look_up" {
            signature.prologue = "  if (find_environment(name, port)) return 0;\n".to_owned();
        }
        signature
    }

    fn add_argument(&mut self, routine: &Routine, argument: &Argument) {
        let (name, c_type) = (argument.name, c_type(routine, argument));
        let is_also_result = routine.results.iter().any(|result| result.name == name);
        if takes_either_right(routine, argument) {
            let declarator = if is_also_result { &format!("*{name}") } else { name };
            self.declare(c_type, declarator);
            let disposition = format!("send_disposition({declarator})");
            return self.add_operand(Kind::AnySend, declarator, Some(disposition));
        }
        if routine.name == "mach_notify_port_destroyed" {
            let (right, how) = (self.declare(c_type, name), self.declare(DISPOSITION, "how"));
            return self.add_operand(Kind::AnyRight, &right, Some(how));
        }
        let (value, extra) = match Passing::of(argument.kind) {
            Passing::Capacity => {
                let array = routine.results.iter().find(|result| result.kind == Kind::Words);
                (format!("*{}_count", array.map_or(name, |array| array.name)), None)
            }
            Passing::Scalar if is_also_result => {
                (format!("*{}", self.declare(c_type, &format!("*{name}"))), None)
            }
            Passing::Scalar => (self.declare(c_type, name), None),
            Passing::Structure => (format!("&{}", self.declare(c_type, name)), None),
            Passing::String | Passing::ClippedString => (self.declare("const char *", name), None),
            Passing::Polymorphic if argument.kind == Kind::ReplyTo => {
                (self.declare(c_type, name), Some("MACH_MSG_TYPE_MAKE_SEND_ONCE".to_owned()))
            }
            Passing::OutOfLine if argument.kind == Kind::Pages => {
                let (value, count) = (self.declare(c_type, name), self.declare(COUNT, "size"));
                let gives = self.declare("boolean_t", "deallocate");
                (value, Some(format!("({count} | ({gives} ? DEALLOCATE : 0))")))
            }
            Passing::Array if argument.kind == Kind::PortList => {
                let (ports, how) =
                    (self.declare(read_only(c_type), name), self.declare(DISPOSITION, "how"));
                (
                    ports,
                    Some(format!("({} | (uintptr_t){how} << 32)", self.declare(COUNT, "count"))),
                )
            }
            Passing::Polymorphic => (
                self.declare(c_type, name),
                Some(self.declare(DISPOSITION, &format!("{name}_disposition"))),
            ),
            Passing::Array | Passing::ElasticArray | Passing::OutOfLine => {
                let c_type = read_only(c_type);
                (self.declare(c_type, name), Some(self.declare(COUNT, &format!("{name}_count"))))
            }
        };
        self.add_operand(argument.kind, &value, extra);
    }

    fn add_result(&mut self, routine: &Routine, result: &Argument) {
        let (c_type, passing) = (c_type(routine, result), Passing::of(result.kind));
        let mut name = result.name.to_owned();
        if routine.arguments.iter().any(|argument| argument.name == name) {
            if passing == Passing::Scalar {
                return self.add_operand(result.kind, &name, None);
            }
            name.insert_str(0, "new_");
        }
        let is_buffer =
            matches!(passing, Passing::Array | Passing::String | Passing::ClippedString);
        self.declare(c_type, &format!("{}{name}", if is_buffer { "" } else { "*" }));

        // OSF's lists of exception handlers have one count, after the first of their arrays.
        let lists_handlers = routine.results.iter().any(|result| result.kind == Kind::PortList);
        let extra = match passing {
            Passing::Array if lists_handlers => {
                if self.prologue.is_empty() {
                    self.declare(COUNT_POINTER, "count");
                    // Later MIGs never read this count, so many programs leave it at zero.
                    self.prologue = "  if (!*count) *count = EXC_TYPES_COUNT;\n".to_owned();
                }
                Some("count".to_owned())
            }
            Passing::Array | Passing::ElasticArray | Passing::OutOfLine => {
                Some(self.declare(COUNT_POINTER, &format!("{name}_count")))
            }
            Passing::Polymorphic if result.kind == Kind::AnyRight => {
                Some(self.declare(DISPOSITION, &format!("*{name}_disposition")))
            }
            Passing::Polymorphic => Some(format!("&({DISPOSITION}){{0}}")),
            _ => None,
        };
        self.add_operand(result.kind, &name, extra);
    }

    /// Adds a parameter and returns its name.
    fn declare(&mut self, c_type: &str, declarator: &str) -> String {
        let space = if c_type.ends_with('*') { "" } else { " " };
        self.parameters.push(format!("{c_type}{space}{declarator}"));
        declarator.trim_start_matches('*').to_owned()
    }

    fn add_operand(&mut self, kind: Kind, value: &str, extra: Option<String>) {
        let extra = extra.as_deref().unwrap_or("0");
        self.operands.push(format!("{{&kind_{kind:?}, (uintptr_t){value}, (uintptr_t){extra}}}"));
    }
}

#[cfg(test)]
mod tests {
    use machvm_abi::routines;

    use super::*;

    fn parameters(name: &str) -> String {
        let routine = routines::all().find(|routine| routine.name == name).unwrap();
        Signature::of(routine).parameters.join(", ")
    }

    #[test]
    fn a_result_named_like_an_argument_shares_its_parameter() {
        assert_eq!(
            parameters("vm_allocate"),
            "mach_port_t task, vm_address_t *address, vm_size_t size, boolean_t anywhere"
        );
    }

    #[test]
    fn ledger_create_takes_its_amount_last() {
        assert_eq!(
            parameters("ledger_create"),
            "mach_port_t parent, mach_port_t ledger_ledger, mach_port_t *ledger, \
             ledger_item_t transfer"
        );
    }

    #[test]
    fn exception_handlers_share_one_count() {
        assert_eq!(
            parameters("task_get_exception_ports"),
            "mach_port_t task, natural_t mask, exception_mask_array_t masks, \
             machvm_count_pointer_t count, mach_port_array_t ports, integer_t *behaviors, \
             integer_t *flavors"
        );
    }
}
