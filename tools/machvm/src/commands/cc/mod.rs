//! `machvm cc`: runs the system's C compiler with the C kit's headers and library in place of the
//! system's. The user's arguments pass through, and the compiler's exit status is ours.

mod cache;
mod compiler;
mod stubs;

use std::ffi::OsString;
use std::process::ExitCode;

use cache::Kit;
use compiler::Compiler;

#[derive(clap::Args)]
#[command(after_help = "The compiler is $CC, or else cc.\n\n\
    Example:\n  machvm cc -O2 server.c -o server")]
pub(crate) struct Arguments {
    /// Source and object files, `-o PROGRAM`, and any other flags for the compiler
    #[arg(required = true, allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<OsString>,
}

/// Flags with which the compiler stops before it makes a program.
const NOT_LINKING: [&str; 7] = ["-c", "-S", "-E", "-M", "-MM", "-r", "-fsyntax-only"];

/// Libraries that the kit stands in for. The system's are made for Linux.
const BUILT_IN: &str = "-lc -lm -lmach -lmachuser -lmach_sa -lnetname -lenv -lservice -lthreads \
    -lcthreads -lpthread -lrt";

const LINK_FLAGS: [&str; 4] =
    ["-static", "-no-pie", "-nostdlib", "-Wl,--gc-sections,--eh-frame-hdr"];

/// The compiler that `machvm cc` would run.
pub(super) fn compiler_name() -> anyhow::Result<String> {
    Compiler::find().map(|compiler| compiler.to_string())
}

pub(crate) fn run(Arguments { mut arguments }: Arguments) -> anyhow::Result<ExitCode> {
    let is_among = |argument: &OsString, flags: &[&str]| flags.iter().any(|flag| argument == flag);
    arguments.retain(|argument| !BUILT_IN.split_whitespace().any(|flag| argument == flag));

    let compiler = Compiler::find()?;
    let kit = Kit::unpack(&compiler)?;
    for argument in &mut arguments {
        if let Some(wrapper) = stubs::wrapper(argument) {
            *argument = kit.stand_in(argument.as_ref(), &wrapper)?.into();
        }
    }
    let mut command = kit.command(&compiler);
    // For lines in backtraces. It comes first, so that `-g0` undoes it.
    command.arg("-g");
    if arguments.iter().any(|argument| argument.as_encoded_bytes().starts_with(b"-fstack-prot")) {
        // The usual guard is behind FS, which a Mach thread need not have set.
        command.arg("-mstack-protector-guard=global");
    }
    let has_input =
        arguments.iter().any(|it| it == "-" || !it.as_encoded_bytes().starts_with(b"-"));
    if !has_input || arguments.iter().any(|argument| is_among(argument, &NOT_LINKING)) {
        command.args(&arguments);
    } else {
        command.args(LINK_FLAGS).args(&arguments);
        command.args(["-x", "none"]).args(kit.library(&compiler)?).arg("-lgcc");
    }
    let status = command.status().map_err(|error| compiler.cannot_run(&error))?;
    let code = status.code().ok_or_else(|| anyhow::anyhow!("{compiler} ended with {status}"))?;
    Ok(u8::try_from(code).map_or(ExitCode::FAILURE, ExitCode::from))
}
