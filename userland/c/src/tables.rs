//! The ABI's tables as C: constants, codes, prototypes, traps and stubs.

use std::collections::BTreeMap;

use machvm_abi::message::{Descriptor, Header};
use machvm_abi::routines::{self, Argument, Kind, Routine, Style};
use machvm_abi::{Code, constants, trap};

use crate::shorthand::literal;
use crate::signature::{Passing, Signature};

/// The generated files of the kit.
pub(crate) fn files() -> [(&'static str, String); 6] {
    let is_bootstrap = |routine: &&Routine| routine.name.starts_with("bootstrap_");
    let (bootstrap, others): (Vec<_>, Vec<_>) = stubbed().partition(is_bootstrap);
    [
        ("include/machvm/constants.h", constants_header()),
        ("include/machvm/routines.h", routines_header("ROUTINES", &others)),
        ("include/machvm/bootstrap_routines.h", routines_header("BOOTSTRAP", &bootstrap)),
        (
            "include/mach/memory_object_server.h",
            routines_header("PAGER", &pager_upcalls().collect::<Vec<_>>()),
        ),
        ("lib/generated.c", library_source()),
        ("lib/pager.c", pager_source()),
    ]
}

/// The routines that get a stub. Of the kernel's own messages, a task may pass on an exception
/// and send a notification.
fn stubbed() -> impl Iterator<Item = &'static Routine> {
    let is_sent = |routine: &&Routine| routine.style == Style::Call || is_notification(routine);
    routines::KERNEL.iter().chain(routines::SERVERS).chain(routines::UPCALLS.iter().filter(is_sent))
}

/// What the kernel sends to a pager, whose handlers have these names.
fn pager_upcalls() -> impl Iterator<Item = &'static Routine> {
    routines::UPCALLS.iter().filter(|routine| routine.name.starts_with("memory_object_"))
}

/// Whether it is sent to a send-once right.
fn is_notification(routine: &Routine) -> bool {
    (constants::MACH_NOTIFY_PORT_DELETED..=constants::MACH_NOTIFY_DEAD_NAME).contains(&routine.id)
}

fn header(name: &str, includes: &str, body: impl Iterator<Item = String>) -> String {
    let body: String = body.collect();
    format!(
        "/* Generated from machvm's ABI. */\n\
         #ifndef MACHVM_{name}_H\n#define MACHVM_{name}_H\n\n{includes}{body}\n#endif\n"
    )
}

fn constants_header() -> String {
    let codes = Code::ALL.iter().map(|&(code, name, _)| (name, i64::from(code.0)));
    let definitions = constants::ALL.iter().copied().chain(codes).map(|(name, value)| {
        let name = name.strip_prefix("I386_").map_or(name.into(), |rest| format!("i386_{rest}"));
        format!("#define {name} {}\n", literal(value))
    });
    header("CONSTANTS", "", definitions)
}

/// The name is in parentheses because `task_create` is a macro too.
fn prototype(routine: &Routine, signature: &Signature) -> String {
    format!("kern_return_t ({})({})", routine.name, signature.parameters.join(", "))
}

fn routines_header(name: &str, routines: &[&Routine]) -> String {
    let declarations = routines.iter().map(|routine| {
        format!("\n/* {} */\n{};\n", routine.summary, prototype(routine, &Signature::of(routine)))
    });
    header(name, "#include <machvm/message.h>\n#include <machvm/state.h>\n", declarations)
}

fn library_source() -> String {
    let mut source =
        String::from("/* Generated from machvm's ABI. */\n#include \"internal.h\"\n\n");
    source.extend(trap::ALL.iter().map(|(number, name, _)| format!("TRAP({name}, {number});\n")));

    source.push_str("\nstatic const struct known_code {\n");
    source.push_str("  kern_return_t code;\n  const char *name, *meaning;\n} known_codes[] = {\n");
    source.extend(
        Code::ALL
            .iter()
            .map(|(_, name, meaning)| format!("  {{{name}, {name:?}, {meaning:?}}},\n")),
    );
    source.push_str("};\n\nenum {\n");
    source.extend(stubbed().map(|routine| format!("  ID_{} = {},\n", routine.name, routine.id)));
    source.push_str("};\n\n");

    let items = stubbed().flat_map(|routine| routine.arguments.iter().chain(routine.results));
    let kinds: BTreeMap<_, _> = items.map(|item| (format!("{:?}", item.kind), item.kind)).collect();
    source.extend(kinds.into_values().map(kind_definition));
    source.extend(stubbed().map(stub));
    source
}

fn kind_definition(kind: Kind) -> String {
    let layout = kind.layout();
    let Descriptor { kind: name, bits, count, flags } = layout.descriptor;
    let (inline, long_form) = (layout.descriptor.is_inline(), flags & Descriptor::LONG_FORM != 0);
    format!(
        "static const struct kind kind_{kind:?} = \
         {{{{{name}, {bits}, 0, {inline}, {long_form}, 0, {count}}}, {}, {}}};\n",
        layout.fixed,
        Passing::of(kind).c_name(),
    )
}

/// The most that the items take in a message.
fn largest_size(kinds: impl Iterator<Item = Kind>) -> u64 {
    let data = kinds.map(|kind| match kind.layout().descriptor {
        descriptor if descriptor.is_inline() => descriptor.data_size().next_multiple_of(8),
        _ => 8,
    });
    Header::SIZE as u64 + data.map(|size| Descriptor::SIZE as u64 + size).sum::<u64>()
}

fn stub(routine: &Routine) -> String {
    let signature = Signature::of(routine);
    let kinds = |items: &'static [Argument]| items.iter().map(|item| item.kind);
    let reply = kinds(routine.results).chain([Kind::Integer]);
    let size = largest_size(kinds(routine.arguments)).max(largest_size(reply));
    let operands = match signature.operands.as_slice() {
        [] => "NULL".to_owned(),
        operands => format!("(struct operand[]){{{}}}", operands.join(", ")),
    };
    format!(
        "\nPUBLIC {} {{\n{}  return call_routine(\
         (struct routine){{ID_{}, {}, {}, {}, {size}, {}}}, {}, {operands});\n}}\n",
        prototype(routine, &signature),
        signature.prologue,
        routine.name,
        routine.style == Style::OneWay,
        routine.arguments.len(),
        routine.results.len(),
        is_notification(routine),
        routine.target_name,
    )
}

/// `memory_object_server`, which calls the handlers that the program has.
fn pager_source() -> String {
    let (mut weak, mut cases) = (String::new(), String::new());
    for Routine { id, name, arguments, .. } in pager_upcalls() {
        let (mut operands, mut values) = (String::new(), String::new());
        for (index, Argument { kind, .. }) in arguments.iter().enumerate() {
            operands +=
                &format!("{{&kind_{kind:?}, (uintptr_t)&values[{index}], (uintptr_t)&size}}, ");
            values += &format!(", values[{index}]");
            if Passing::of(*kind) == Passing::OutOfLine {
                values += ", size";
            }
        }
        weak += &format!("#pragma weak {name}\n");
        cases += &format!(
            "  if (request->msgh_id == {id} && {name})\n    \
             code = take_items(request, (struct operand[]){{{operands}}}, {})\n      \
             ? {name}(request->msgh_local_port{values}) : MIG_BAD_ARGUMENTS;\n",
            arguments.len(),
        );
    }
    format!(
        "/* Generated from machvm's ABI. */\n#include <mach/memory_object_server.h>\n\n{weak}\n\
         PUBLIC boolean_t memory_object_server(mach_msg_header_t *request, \
         mach_msg_header_t *reply) {{\n  \
         uint64_t values[8] = {{0}};\n  natural_t size;\n  kern_return_t code = MIG_BAD_ID;\n\
         {cases}  return conclude(request, reply, code);\n}}\n"
    )
}
