//! What a VM is to run, checked and turned into a machine that is ready to start.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use machvm_abi::boot::Plan;
use machvm_abi::hypercall::Polling;

use crate::control::directory::{Directory, check_name};
use crate::control::server::Server;
use crate::disk::Disk;
use crate::error::{Error, ErrorKind, Result, printable, shown};
use crate::kvm::{self, Devices, Machine, Service};
use crate::program::{Image, Program};
use crate::vm::{Parts, Vm};
use crate::{elf, images, script};

const DEFAULT_MEMORY: u64 = 256 << 20;
const LEAST_MEMORY: u64 = 4 << 20;
/// The Environment Manager's limits, in bytes.
const NAME_LIMIT: usize = 80;
const VALUE_LIMIT: usize = 2048;

/// Describes a VM, then starts it.
#[must_use]
pub struct Builder {
    programs: Vec<Program>,
    environment: Vec<(Vec<u8>, Vec<u8>)>,
    memory: u64,
    timeout: Option<Duration>,
    name: Option<String>,
    input: Option<Box<dyn Read + Send>>,
    output: Option<Box<dyn Write + Send>>,
    disks: Vec<Disk>,
    service: Option<Service>,
    kernel: Cow<'static, [u8]>,
    kernel_task: bool,
    /// The boot script and the kernel, if they came from files.
    files: Vec<PathBuf>,
    bare: bool,
    polling: bool,
    outlive_deadlock: bool,
    traced: bool,
    paused: bool,
}

impl Builder {
    /// A VM that starts `program` as its first task, and ends with it.
    pub fn new(program: Program) -> Self {
        Self::of(vec![program])
    }

    /// A VM that starts the tasks of a GRUB boot script's `module` lines, and ends with the first.
    pub fn boot_script(path: impl AsRef<Path>) -> Result<Self> {
        let script::Script { programs, ramdisks } = script::read(path.as_ref())?;
        let disks = ramdisks.into_iter().map(|(path, file)| Disk::ramdisk(&path, file));
        let (disks, files) = (disks.collect::<Result<_>>()?, vec![path.as_ref().into()]);
        Ok(Self { disks, files, kernel_task: true, ..Self::of(programs) })
    }

    fn of(programs: Vec<Program>) -> Self {
        Self {
            programs,
            environment: Vec::new(),
            memory: DEFAULT_MEMORY,
            timeout: None,
            name: None,
            input: None,
            output: None,
            disks: Vec::new(),
            service: None,
            kernel: images::KERNEL.into(),
            kernel_task: false,
            files: Vec::new(),
            bare: false,
            polling: true,
            outlive_deadlock: false,
            traced: false,
            paused: false,
        }
    }

    /// Starts another program too, as a task of its own.
    pub fn with(mut self, program: Program) -> Self {
        self.programs.push(program);
        self
    }

    /// Sets a variable, in each program's `envp` and in the Environment Manager.
    /// A name has at most 80 bytes, and a value 2048.
    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        let name = name.as_ref().as_encoded_bytes();
        self.environment.retain(|(earlier, _)| earlier != name);
        self.environment.push((name.into(), value.as_ref().as_encoded_bytes().into()));
        self
    }

    /// Sets the guest's memory, in bytes: 256 MiB unless set. The host pays only for what is used.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = bytes;
        self
    }

    /// Ends the VM with [`Outcome::TimedOut`](crate::Outcome::TimedOut) this long after its start,
    /// which also bounds every wait for it.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Gives the VM a control socket, so that `machvm ps NAME` and [`Client`](crate::Client) find it.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Supplies the console's input, which is read only when a task waits for it. Unless set, the
    /// input is empty. A `read` that blocks keeps its thread until it returns, even past the VM's end.
    pub fn input(mut self, input: impl Read + Send + 'static) -> Self {
        self.input = Some(Box::new(input));
        self
    }

    /// Sends the console's output here instead of keeping it for [`Vm::wait_for_line`] and
    /// [`Vm::output`]. A slow writer holds up the guest, and loses nothing.
    pub fn output(mut self, output: impl Write + Send + 'static) -> Self {
        self.output = Some(Box::new(output));
        self
    }

    /// Adds a disk. The first is the device `hd0`, the next `hd1`, and so on.
    pub fn disk(mut self, disk: Disk) -> Self {
        self.disks.push(disk);
        self
    }

    /// Answers the guest's calls to the device `service`, and makes the console's output framed.
    /// The guest stands still during a call. An answer is cut to the transfer buffer's size.
    #[doc(hidden)]
    pub fn service(mut self, service: impl FnMut(&[u8]) -> Vec<u8> + Send + 'static) -> Self {
        self.service = Some(Box::new(service));
        self
    }

    /// Leaves out the three servers, so that the registered ports start out null, as on GNU Mach.
    pub fn bare(mut self, bare: bool) -> Self {
        self.bare = bare;
        self
    }

    /// Says whether the VM may take a second processor of the host's, to serve calls faster on PVM.
    /// Unless set, it does so while calls are frequent and a processor is idle.
    pub fn polling(mut self, allowed: bool) -> Self {
        self.polling = allowed;
        self
    }

    /// Boots this kernel instead of the built-in one.
    #[doc(hidden)]
    pub fn kernel(mut self, path: &Path) -> Result<Self> {
        let mut kernel = Vec::new();
        File::open(path)
            .and_then(|file| file.take(elf::SIZE_LIMIT).read_to_end(&mut kernel))
            .map_err(|error| {
                Error::failed(format!("cannot read the kernel {}: {error}", shown(path)))
            })?;
        self.kernel = kernel.into();
        self.files.push(path.into());
        Ok(self)
    }

    /// Makes a task that stands for the kernel, as a boot script does.
    #[doc(hidden)]
    pub fn kernel_task(mut self, wanted: bool) -> Self {
        self.kernel_task = wanted;
        self
    }

    /// The path of everything that the VM is made from.
    #[doc(hidden)]
    pub fn files(&self) -> Vec<PathBuf> {
        let programs = self.programs.iter().map(|program| &program.image.path);
        programs.chain(&self.files).chain(self.disks.iter().map(Disk::path)).cloned().collect()
    }

    /// Reports a deadlock as an event, and stays up.
    #[doc(hidden)]
    pub fn outlive_deadlock(mut self, outlive: bool) -> Self {
        self.outlive_deadlock = outlive;
        self
    }

    /// Traces from the first instruction. Subscribe before [`Vm::launch`].
    #[doc(hidden)]
    pub fn traced(mut self, traced: bool) -> Self {
        self.traced = traced;
        self
    }

    /// Starts paused, for a debugger.
    #[doc(hidden)]
    pub fn paused(mut self, paused: bool) -> Self {
        self.paused = paused;
        self
    }

    /// Boots the VM.
    pub fn start(self) -> Result<Vm> {
        let vm = self.prepare()?;
        vm.launch()?;
        Ok(vm)
    }

    /// Does all that needs to open a file. The guest runs nothing until [`Vm::launch`].
    #[doc(hidden)]
    pub fn prepare(self) -> Result<Vm> {
        let environment = self.environment.iter().map(variable).collect::<Result<Vec<_>>>()?;
        let polling = if self.polling { polling_from_environment()? } else { Polling::Never };
        if self.memory < LEAST_MEMORY {
            let least = LEAST_MEMORY >> 20;
            return Err(Error::invalid(format!("a guest needs at least {least} MiB of memory")));
        }
        self.programs.iter().try_for_each(|program| fits(program, self.memory))?;
        let server = self.name.as_deref().map(|name| {
            check_name(name)?;
            Server::bind(Directory::open()?.claim(name)?)
        });
        let server = server.transpose()?;

        let mut images = Vec::new();
        let mut index_of = |image: &Arc<Image>| {
            let known = images.iter().position(|known| Arc::ptr_eq(known, image));
            let index = known.unwrap_or_else(|| {
                images.push(Arc::clone(image));
                images.len() - 1
            });
            u32::try_from(index).map_err(Error::failed)
        };
        let tasks = self.programs.iter().map(|program| Ok(program.task(index_of(&program.image)?)));
        let tasks = tasks.collect::<Result<_>>()?;
        let servers = (!self.bare).then(|| Arc::new(Image::built_in("servers", images::SERVERS)));
        let servers = servers.as_ref().map(index_of).transpose()?;
        let plan = Plan {
            images: images.iter().map(|image| image.segments()).collect::<Result<_>>()?,
            tasks,
            servers,
            environment: environment.iter().map(|text| serde_bytes::Bytes::new(text)).collect(),
            time_of_day: (SystemTime::UNIX_EPOCH.elapsed().ok())
                .and_then(|time| time.as_nanos().try_into().ok())
                .unwrap_or(0),
            outlive_deadlock: self.outlive_deadlock,
            trace: self.traced,
            paused: self.paused,
            disks: self.disks.iter().map(Disk::planned).collect(),
            kernel_task: self.kernel_task,
            hosted: self.service.is_some(),
        };
        let mut machine = Machine::with_polling(&self.kernel, self.memory, &plan, polling)
            .map_err(Error::failed)?;
        if let Cow::Borrowed(built_in) = self.kernel {
            // SAFETY: only the built-in kernel is borrowed. The guest has its copy now.
            unsafe { kvm::unmap_constant(built_in) };
        }
        machine.devices = Devices::new(self.disks, self.service);
        Ok(Vm::assemble(Parts {
            machine,
            server,
            images,
            programs: self.programs,
            memory: self.memory,
            timeout: self.timeout,
            input: self.input,
            output: self.output,
        }))
    }
}

fn polling_from_environment() -> Result<Polling> {
    match std::env::var_os("MACHVM_POLLING").unwrap_or_default().as_encoded_bytes() {
        b"" | b"auto" => Ok(Polling::Auto),
        b"never" => Ok(Polling::Never),
        b"always" => Ok(Polling::Always),
        other => Err(Error::invalid(format!(
            "MACHVM_POLLING is `{}`; make it auto, never or always",
            printable(other)
        ))),
    }
}

/// One string of `envp`.
fn variable((name, value): &(Vec<u8>, Vec<u8>)) -> Result<Vec<u8>> {
    let problem = if name.is_empty() {
        "an environment variable needs a name".to_owned()
    } else if name.len() > NAME_LIMIT {
        let start = printable(&name[..20]);
        format!("the variable name {start}... has {} bytes; the limit is {NAME_LIMIT}", name.len())
    } else if value.len() > VALUE_LIMIT {
        let name = printable(name);
        format!("the value of {name} has {} bytes; the limit is {VALUE_LIMIT}", value.len())
    } else if name.contains(&b'=') || name.contains(&0) || value.contains(&0) {
        format!("the variable {} has a NUL, or an = in its name", printable(name))
    } else {
        return Ok([&name[..], b"=", value].concat());
    };
    Err(Error::invalid(problem))
}

/// Refuses a program that cannot fit before it is copied.
fn fits(program: &Program, memory: u64) -> Result<()> {
    let segments = program.image.segments()?.segments;
    let size: u64 = segments.iter().map(|segment| segment.data.len() as u64).sum();
    if size < memory {
        return Ok(());
    }
    let (path, size) = (shown(&program.image.path), size.div_ceil(1 << 20));
    Err(Error::new(
        ErrorKind::BadProgram,
        format!("{path} is too large: it loads {size} MiB; raise --memory above that"),
    ))
}
