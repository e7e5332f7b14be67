//! Which kernel modules the emulator loads, and in what order.
//!
//! An unpacked kernel package has no `modules.dep`, so the order comes from the modules themselves.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// Copies the `wanted` modules, and those that they need, from anywhere under `package` into
/// `destination`, with names that sort in the order of loading.
pub(super) fn collect(package: &Path, wanted: &[&str], destination: &Path) -> Result<()> {
    let mut paths = HashMap::new();
    index(package, &mut paths)?;
    let order = load_order(wanted, &|name| {
        let path = paths.get(name).with_context(|| {
            format!("the kernel package has no {name}.ko; the emulator needs Debian 12's")
        })?;
        Ok(dependencies(&fs::read(path)?))
    })?;
    fs::create_dir(destination)?;
    for (position, name) in order.iter().enumerate() {
        fs::copy(&paths[name], destination.join(format!("{position:02}-{name}.ko")))?;
    }
    Ok(())
}

fn index(directory: &Path, paths: &mut HashMap<String, PathBuf>) -> Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            index(&entry.path(), paths)?;
        } else if let Some(name) = entry.file_name().to_string_lossy().strip_suffix(".ko") {
            paths.insert(canonical(name), entry.path());
        }
    }
    Ok(())
}

/// The kernel does not tell `-` from `_` in a module's name.
fn canonical(name: &str) -> String {
    name.replace('-', "_")
}

/// Reads the `depends=` string of a module's `.modinfo` section.
fn dependencies(module: &[u8]) -> Vec<String> {
    let list = module.split(|&byte| byte == 0).find_map(|text| text.strip_prefix(b"depends="));
    String::from_utf8_lossy(list.unwrap_or_default()).split_terminator(',').map(canonical).collect()
}

/// Lists `wanted` and all that they depend on, once each, dependencies first.
fn load_order(
    wanted: &[impl AsRef<str>],
    dependencies_of: &impl Fn(&str) -> Result<Vec<String>>,
) -> Result<Vec<String>> {
    let mut order = Vec::new();
    for name in wanted.iter().map(AsRef::as_ref) {
        let before = load_order(&dependencies_of(name)?, dependencies_of)?;
        for module in before.into_iter().chain([name.to_owned()]) {
            if !order.contains(&module) {
                order.push(module);
            }
        }
    }
    Ok(order)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lookup(name: &str) -> Result<Vec<String>> {
        Ok(dependencies(match name {
            "9p" => b"license=GPL\0depends=9pnet,fs-cache,netfs\0name=9p\0",
            "fs_cache" => b"\0depends=netfs\0",
            "9pnet" | "netfs" => b"\0depends=\0",
            "kvm" => b"\0depends=irqbypass\0",
            _ => anyhow::bail!("no {name}"),
        }))
    }

    #[test]
    fn each_module_is_loaded_once_and_after_its_dependencies() {
        let order = load_order(&["9p", "netfs"], &lookup).unwrap();
        assert_eq!(order, ["9pnet", "netfs", "fs_cache", "9p"]);
    }

    #[test]
    fn a_missing_dependency_is_named() {
        assert_eq!(load_order(&["kvm"], &lookup).unwrap_err().to_string(), "no irqbypass");
    }
}
