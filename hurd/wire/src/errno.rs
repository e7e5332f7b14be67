//! The Hurd's error numbers.

use core::fmt;

/// An error by the Hurd's number for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Errno(pub u8);

macro_rules! errors {
    ($($name:ident = $number:literal, $meaning:literal;)*) => {
        impl Errno {
            $(#[doc = $meaning] pub const $name: Errno = Errno($number);)*
        }

        impl fmt::Display for Errno {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($number => formatter.write_str($meaning),)*
                    number => write!(formatter, "error {number}"),
                }
            }
        }
    };
}

errors! {
    EPERM = 1, "operation not permitted";
    ENOENT = 2, "no such file or directory";
    EINTR = 4, "interrupted";
    EIO = 5, "input or output error";
    ENXIO = 6, "no such device or address";
    E2BIG = 7, "the arguments are too long";
    ENOEXEC = 8, "not a program";
    EBADF = 9, "not open for that";
    ENOMEM = 12, "out of memory";
    EACCES = 13, "permission denied";
    EBUSY = 16, "busy";
    EEXIST = 17, "it exists";
    EXDEV = 18, "on another file system";
    ENODEV = 19, "no such device";
    ENOTDIR = 20, "not a directory";
    EISDIR = 21, "is a directory";
    EINVAL = 22, "invalid argument";
    ENFILE = 23, "too many open files";
    ENOSPC = 28, "no space left";
    ESPIPE = 29, "cannot seek";
    EROFS = 30, "read-only file system";
    EAGAIN = 35, "try again";
    EOPNOTSUPP = 45, "not supported";
    ECONNREFUSED = 61, "connection refused";
    ELOOP = 62, "too many symbolic links";
    ENAMETOOLONG = 63, "the name is too long";
    ENOTEMPTY = 66, "the directory is not empty";
    EDQUOT = 69, "over quota";
    ESTALE = 70, "no longer in the share";
    EDIED = 101, "the translator died";
    EBADMSG = 107, "malformed message";
    EOVERFLOW = 115, "the value is too large";
}

impl Errno {
    /// In a Mach return code, the Hurd's errors are system 0x10.
    const SYSTEM: i32 = 0x10 << 26;

    pub const fn code(self) -> i32 {
        Self::SYSTEM | self.0 as i32
    }

    pub fn from_code(code: i32) -> Option<Errno> {
        u8::try_from(code ^ Self::SYSTEM).ok().map(Errno)
    }
}

impl fmt::Debug for Errno {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
