//! The shell text that is sent to the emulator. Every value is quoted, so any bytes arrive intact.

use std::collections::BTreeMap;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

/// The variables that `init.sh` reads. It mounts from outside the host's root, where an absolute
/// symbolic link would lead astray, so all paths are canonical.
pub(super) fn settings(scratch: &Path, more: &[(&str, &str)]) -> Vec<u8> {
    let directory = |variable| {
        env::var_os(variable)
            .and_then(|path| Path::new(&path).canonicalize().ok())
            .unwrap_or_default()
    };
    let (temporary, runtime) = (directory("TMPDIR"), directory("XDG_RUNTIME_DIR"));
    let paths = [("scratch", scratch), ("temporary", &temporary), ("runtime", &runtime)];
    let paths = paths.map(|(name, path)| (name, path.as_os_str()));
    (paths.into_iter().chain(more.iter().map(|&(name, value)| (name, OsStr::new(value)))))
        .flat_map(|(name, value)| [name.as_bytes(), b"=", &quote(value), b"\n"].concat())
        .collect()
}

/// The line that runs `command` as a child of a process with this directory and environment.
pub(super) fn job(
    command: &Command,
    directory: &Path,
    inherited: impl Iterator<Item = (OsString, OsString)>,
) -> Vec<u8> {
    let mut environment: BTreeMap<_, _> = inherited.collect();
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => environment.insert(name.into(), value.into()),
            None => environment.remove(name),
        };
    }
    let directory = command.get_current_dir().map_or(directory.into(), |own| directory.join(own));

    let mut words = Vec::from(["/job", "/usr/bin/env", "-i", "-C"].map(OsString::from));
    words.extend([directory.into(), "--".into()]);
    words.extend(environment.into_iter().map(|(name, value)| [name, value].join(OsStr::new("="))));
    if command.get_program().as_bytes().contains(&b'=') {
        // `env` would take this program for a variable, so a command that changes nothing runs it.
        words.extend(["/usr/bin/nice", "-n0", "--"].map(OsString::from));
    }
    words.push(command.get_program().into());
    words.extend(command.get_args().map(OsString::from));

    let quoted: Vec<_> = words.iter().map(|word| quote(word)).collect();
    let mut line = quoted.join(&b' ');
    line.push(b'\n');
    line
}

fn quote(word: &OsStr) -> Vec<u8> {
    let pieces: Vec<_> = word.as_bytes().split(|&byte| byte == b'\'').collect();
    [b"'", &pieces.join(&br"'\''"[..])[..], b"'"].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_back_every_byte_of_a_quoted_word() {
        let every_byte: Vec<u8> = (1..=255).collect();
        for word in [&b""[..], b"'", b"''a'", b"${host-port} `id` \\\n", &every_byte] {
            let script = [&b"printf '[%s]' "[..], &quote(OsStr::from_bytes(word))].concat();
            let mut shell = Command::new("sh");
            let output = shell.arg("-c").arg(OsStr::from_bytes(&script)).output().unwrap();
            assert_eq!(output.stdout, [b"[", word, b"]"].concat());
        }
    }

    fn line(command: &Command) -> String {
        let inherited = [("KEPT", "1"), ("CHANGED", "2"), ("REMOVED", "3")];
        let inherited = inherited.into_iter().map(|(name, value)| (name.into(), value.into()));
        String::from_utf8(job(command, Path::new("/home"), inherited)).unwrap()
    }

    #[test]
    fn a_job_applies_its_own_settings_over_the_inherited_ones() {
        let mut command = Command::new("ls");
        command.arg("a b").current_dir("src").env("CHANGED", "4").env_remove("REMOVED");
        assert_eq!(
            line(&command),
            "'/job' '/usr/bin/env' '-i' '-C' '/home/src' '--' 'CHANGED=4' 'KEPT=1' 'ls' 'a b'\n"
        );
    }

    #[test]
    fn a_program_with_an_equals_sign_is_not_taken_for_a_variable() {
        assert!(line(&Command::new("./a=b")).ends_with("'/usr/bin/nice' '-n0' '--' './a=b'\n"));
    }
}
