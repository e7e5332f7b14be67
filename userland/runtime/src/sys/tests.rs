//! The section in which the linker gathers what `tests!` declares.

use crate::testing::Test;

/// Makes sure that there is such a section.
#[used]
#[unsafe(link_section = "machvm_tests")]
static NONE: Option<Test> = None;

pub(crate) fn all() -> impl Iterator<Item = &'static Test> {
    unsafe extern "C" {
        static __start_machvm_tests: u8;
        static __stop_machvm_tests: u8;
    }
    let start = (&raw const __start_machvm_tests).cast::<Option<Test>>();
    let count = ((&raw const __stop_machvm_tests).addr() - start.addr()) / size_of_val(&NONE);
    // SAFETY: the section holds nothing but statics of this type, and lies between those symbols.
    unsafe { core::slice::from_raw_parts(start, count) }.iter().flatten()
}
