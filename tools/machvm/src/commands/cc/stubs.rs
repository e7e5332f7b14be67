//! Stubs from a MIG that lays messages out for 32-bit Mach, as Debian 12's and CMU's do.
//!
//! Such a file is compiled through a wrapper, which has `<machvm/narrow.h>` convert its messages.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;

/// Only those MIGs initialise a descriptor by position.
const MARK: &str = "/* msgt_name = */";
/// Only those of them that were made for x86-64 have this.
const PACKING: &str = "#pragma pack(push,4)";

/// The wrapper's text, if `argument` names such a file.
pub(super) fn wrapper(argument: &OsStr) -> Option<String> {
    let path = Path::new(argument);
    let is_source = path.extension().is_some_and(|it| it == "c") && path.is_file();
    let bytes = is_source.then(|| fs::read(path))?.ok()?;
    let text = String::from_utf8_lossy(&bytes);
    if !text.contains(MARK) || !text.contains("mig_external") {
        return None;
    }
    let source = fs::canonicalize(path).ok()?;
    let (mut before, mut after) = (String::new(), String::new());
    for name in demultiplexers(&text) {
        // Nobody else may call into the file with a message that has not been converted.
        for suffix in ["", "_routine", "_routines"] {
            before += &format!("#define {name}{suffix} machvm_narrow_{name}{suffix}\n");
        }
        after += &format!(
            "#undef {name}\n\
             boolean_t {name}(struct mach_msg_header *request, struct mach_msg_header *reply) {{\n  \
             return machvm_narrow_serve(sizeof(mach_msg_header_t), machvm_narrow_{name}, request, reply);\n}}\n"
        );
    }
    let header = if text.contains(PACKING) { "#define MACHVM_PADDED_HEADER\n" } else { "" };
    Some(format!(
        "{header}#include <machvm/narrow.h>\n{before}#include \"{}\"\n{after}",
        source.to_str()?
    ))
}

fn demultiplexers(text: &str) -> impl Iterator<Item = &str> {
    text.split("\nmig_external boolean_t ").skip(1).filter_map(|rest| {
        let (name, parameters) = rest.split_once('(')?;
        parameters.starts_with("mach_msg_header_t *").then_some(name.trim())
    })
}
