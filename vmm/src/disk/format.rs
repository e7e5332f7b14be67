//! Recognises files that hold a disk image in some other form than its plain sectors.

/// The offset and bytes of a signature, and the format's name for `qemu-img`.
const CONTAINERS: [(usize, &[u8], &str); 7] = [
    (0, b"QFI\xfb", "qcow2"),
    (0, b"QED\0", "qed"),
    (0, b"KDMV", "vmdk"),
    (0, b"# Disk DescriptorFile", "vmdk"),
    (0, b"vhdxfile", "vhdx"),
    (0, b"conectix", "vpc"),
    (0x40, b"\x7f\x10\xda\xbe", "vdi"),
];

/// The same for compressed files, with the program that unpacks each.
const ARCHIVES: [(usize, &[u8], &str); 7] = [
    (0, b"\x1f\x8b\x08", "gunzip"),
    (0, b"\xfd7zXZ\0", "unxz"),
    (0, b"\x28\xb5\x2f\xfd", "unzstd"),
    (4, b"1AY&SY", "bunzip2"),
    (0, b"\x04\x22\x4d\x18", "unlz4"),
    (0, b"PK\x03\x04", "unzip"),
    (0, b"7z\xbc\xaf\x27\x1c", "7z"),
];

/// Why a file that begins with `start` is no raw image, as the end of a sentence about it.
pub(super) fn objection(start: &[u8]) -> Option<String> {
    let find = |table: &[(usize, &[u8], &'static str)]| {
        let rest = |offset| start.get(offset..).unwrap_or_default();
        let found = table.iter().find(|&&(offset, magic, _)| rest(offset).starts_with(magic));
        found.map(|&(_, _, name)| name)
    };
    if let Some(format) = find(&CONTAINERS) {
        return Some(format!(
            "is a {format} image, not a raw one; convert it with \
             `qemu-img convert -O raw FILE NEW`"
        ));
    }
    let program = find(&ARCHIVES)?;
    Some(format!("is compressed; unpack it with {program}, or with `tar -xf` if it is a tarball"))
}
