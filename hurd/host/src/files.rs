//! Reading what the guest calls a path, from a share or else from the image.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{FileType, Mode, OFlags, ResolveFlags, fstat, openat2};

use crate::image::LARGEST_FILE;
use crate::service::reopen;
use crate::{Image, Refusal, Share};

/// It opens nothing but files in the shares, so it works inside the sandbox. It does not see the
/// writes to the image that a VM is to discard.
#[derive(Clone)]
pub struct Files(Arc<(Image, Vec<Share>, Vec<Option<OwnedFd>>)>);

impl Files {
    /// A share that has gone is empty.
    pub fn open(image: &Path, shares: &[Share]) -> Result<Files, Refusal> {
        Ok(Files::new(Image::open(image)?, shares))
    }

    pub fn new(image: Image, shares: &[Share]) -> Files {
        let roots = shares.iter().map(|share| share.open().ok()).collect();
        Files(Arc::new((image, shares.to_vec(), roots)))
    }

    /// The file at an absolute path. Links are followed within its share, or within the image.
    pub fn read(&self, path: &Path) -> Option<Vec<u8>> {
        let (image, shares, roots) = &*self.0;
        let Some((index, rest)) = Share::find(shares, path) else {
            return image.read(path.as_os_str().as_bytes());
        };
        let (flags, resolve) = (OFlags::PATH | OFlags::CLOEXEC, ResolveFlags::BENEATH);
        let node = openat2(roots[index].as_ref()?, rest, flags, Mode::empty(), resolve).ok()?;
        FileType::from_raw_mode(fstat(&node).ok()?.st_mode).is_file().then_some(())?;
        let mut bytes = Vec::new();
        reopen(&node, OFlags::RDONLY).ok()?.take(LARGEST_FILE).read_to_end(&mut bytes).ok()?;
        Some(bytes)
    }

    /// The contents of the image's lists of message ids.
    pub fn message_ids(&self) -> Vec<Vec<u8>> {
        let image = &self.0.0;
        let lists = |directory: &[u8]| {
            let names = image.list(directory).into_iter().filter(|name| name.ends_with(b".msgids"));
            names.filter_map(|name| image.read(&[directory, &name].concat())).collect::<Vec<_>>()
        };
        let mut found = [&b"/usr/share/msgids/"[..], b"/share/msgids/"].into_iter().map(lists);
        found.find(|lists| !lists.is_empty()).unwrap_or_default()
    }
}
