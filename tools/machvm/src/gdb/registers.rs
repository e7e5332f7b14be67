//! A thread's registers as gdb sees them: one table gives both their description and their order.

use std::fmt::Write;
use std::sync::LazyLock;

use gdbstub::arch::{self, Arch};
use machvm_abi::Registers;

pub(super) enum X86_64 {}

impl Arch for X86_64 {
    type Usize = u64;
    type Registers = RegisterFile;
    type BreakpointKind = usize;
    type RegId = ();

    fn target_description_xml() -> Option<&'static str> {
        static DESCRIPTION: LazyLock<String> = LazyLock::new(description);
        Some(&DESCRIPTION)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct RegisterFile {
    pub(super) general: Registers,
    /// In the format of `fxsave`.
    pub(super) floating: [u8; 512],
}

impl Default for RegisterFile {
    fn default() -> Self {
        Self { general: Registers::default(), floating: [0; 512] }
    }
}

/// Where a register is kept.
#[derive(Clone, Copy)]
enum Home {
    General(fn(&mut Registers) -> &mut u64),
    /// An offset and a length in the floating-point state.
    Floating(usize, usize),
    /// The x87 tag word, of which `fxsave` keeps one bit in two.
    Tags,
    /// The kernel does not tell a thread's segment selectors, and restarts no system call.
    Nowhere,
}

struct Register {
    feature: &'static str,
    name: String,
    /// In bytes.
    size: usize,
    kind: &'static str,
    home: Home,
}

const TAGS_OFFSET: usize = 4;

static TABLE: LazyLock<Vec<Register>> = LazyLock::new(|| {
    let mut table = Vec::new();
    let mut add = |feature, name: &str, size, kind, home| {
        table.push(Register { feature, name: name.to_owned(), size, kind, home });
    };
    macro_rules! general {
        ($feature:literal $kind:literal: $($name:ident)*) => {
            $(add($feature, stringify!($name), 8, $kind, Home::General(|it| &mut it.$name));)*
        };
    }
    general!("core" "int64": rax rbx rcx rdx rsi rdi);
    general!("core" "data_ptr": rbp rsp);
    general!("core" "int64": r8 r9 r10 r11 r12 r13 r14 r15);
    general!("core" "code_ptr": rip);
    add("core", "eflags", 4, "flags", Home::General(|it| &mut it.rflags));
    for name in ["cs", "ss", "ds", "es", "fs", "gs"] {
        add("core", name, 4, "int32", Home::Nowhere);
    }
    for index in 0..8 {
        add("core", &format!("st{index}"), 10, "i387_ext", Home::Floating(32 + 16 * index, 10));
    }
    let control = [
        ("fctrl", Home::Floating(0, 2)),
        ("fstat", Home::Floating(2, 2)),
        ("ftag", Home::Tags),
        ("fiseg", Home::Floating(12, 4)),
        ("fioff", Home::Floating(8, 4)),
        ("foseg", Home::Floating(20, 4)),
        ("fooff", Home::Floating(16, 4)),
        ("fop", Home::Floating(6, 2)),
    ];
    for (name, home) in control {
        add("core", name, 4, "int", home);
    }
    for index in 0..16 {
        add("sse", &format!("xmm{index}"), 16, "vector", Home::Floating(160 + 16 * index, 16));
    }
    add("sse", "mxcsr", 4, "int", Home::Floating(24, 4));
    // Without this gdb leaves out what it knows of ELF systems, such as thread-local storage.
    add("linux", "orig_rax", 8, "int64", Home::Nowhere);
    general!("segments" "int64": fs_base gs_base);
    table
});

/// The types that a feature's registers need beyond gdb's own.
fn types(feature: &str) -> String {
    const FLAGS: [(&str, u32); 9] = [
        ("CF", 0),
        ("PF", 2),
        ("AF", 4),
        ("ZF", 6),
        ("SF", 7),
        ("TF", 8),
        ("IF", 9),
        ("DF", 10),
        ("OF", 11),
    ];
    const LANES: [(&str, &str, u32); 6] = [
        ("v4_float", "ieee_single", 4),
        ("v2_double", "ieee_double", 2),
        ("v16_int8", "int8", 16),
        ("v8_int16", "int16", 8),
        ("v4_int32", "int32", 4),
        ("v2_int64", "int64", 2),
    ];
    match feature {
        "core" => {
            let flag = |(name, bit)| format!(r#"<field name="{name}" start="{bit}" end="{bit}"/>"#);
            format!(r#"<flags id="flags" size="4">{}</flags>"#, FLAGS.map(flag).concat())
        }
        "sse" => {
            let vector =
                |(id, lane, count)| format!(r#"<vector id="{id}" type="{lane}" count="{count}"/>"#);
            let fields =
                LANES.map(|(id, ..)| format!(r#"<field name="{id}" type="{id}"/>"#)).concat();
            let whole = r#"<field name="uint128" type="uint128"/>"#;
            format!(r#"{}<union id="vector">{fields}{whole}</union>"#, LANES.map(vector).concat())
        }
        _ => String::new(),
    }
}

fn description() -> String {
    let mut xml = r#"<target version="1.0"><architecture>i386:x86-64</architecture>"#.to_owned();
    for registers in TABLE.chunk_by(|one, next| one.feature == next.feature) {
        let feature = registers[0].feature;
        _ = write!(xml, r#"<feature name="org.gnu.gdb.i386.{feature}">{}"#, types(feature));
        for Register { name, size, kind, home, .. } in registers {
            let is_control = *kind == "int" && !matches!(home, Home::General(_));
            let group = if is_control { r#" group="float""# } else { "" };
            _ = write!(xml, r#"<reg name="{name}" bitsize="{}" type="{kind}"{group}/>"#, 8 * size);
        }
        xml += "</feature>";
    }
    xml + "</target>"
}

impl arch::Registers for RegisterFile {
    type ProgramCounter = u64;

    fn pc(&self) -> u64 {
        self.general.rip
    }

    fn gdb_serialize(&self, mut write_byte: impl FnMut(Option<u8>)) {
        let mut general = self.general;
        for register in TABLE.iter() {
            let bytes = match register.home {
                Home::General(field) => Some(field(&mut general).to_le_bytes().to_vec()),
                Home::Floating(offset, length) => Some(self.floating[offset..][..length].to_vec()),
                Home::Tags => {
                    let empty = (0..8).filter(|index| self.floating[TAGS_OFFSET] >> index & 1 == 0);
                    Some(empty.map(|index| 3 << (2 * index)).sum::<u16>().to_le_bytes().to_vec())
                }
                Home::Nowhere => None,
            };
            for index in 0..register.size {
                write_byte(bytes.as_ref().map(|bytes| bytes.get(index).copied().unwrap_or(0)));
            }
        }
    }

    fn gdb_deserialize(&mut self, mut bytes: &[u8]) -> Result<(), ()> {
        for register in TABLE.iter() {
            let value = bytes.split_off(..register.size).ok_or(())?;
            let word = value.iter().take(8).rfold(0, |word, &byte| word << 8 | u64::from(byte));
            match register.home {
                Home::General(field) => *field(&mut self.general) = word,
                Home::Floating(offset, length) => {
                    self.floating[offset..][..length].copy_from_slice(&value[..length]);
                }
                Home::Tags => {
                    let in_use = (0..8).filter(|index| word >> (2 * index) & 3 != 3);
                    self.floating[TAGS_OFFSET] = in_use.map(|index| 1 << index).sum();
                }
                Home::Nowhere => {}
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use arch::Registers as _;

    use super::*;

    #[test]
    fn what_gdb_reads_and_writes_back_is_unchanged() {
        let mut file = RegisterFile::default();
        file.general =
            Registers { rbx: 1, r15: u64::MAX, rflags: 0x246, gs_base: 5, ..file.general };
        for (offset, byte) in [(0, 0x7f), (TAGS_OFFSET, 0x81), (25, 0x1f), (153, 0x40), (415, 9)] {
            file.floating[offset] = byte;
        }
        let mut bytes = Vec::new();
        file.gdb_serialize(|byte| bytes.push(byte.unwrap_or(0)));
        let mut copy = RegisterFile::default();
        assert_eq!(copy.gdb_deserialize(&bytes[..bytes.len() - 1]), Err(()));
        assert_eq!(copy.gdb_deserialize(&bytes), Ok(()));
        assert_eq!(copy, file);
    }
}
