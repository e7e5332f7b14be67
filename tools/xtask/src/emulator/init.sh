#!/busybox sh
# shellcheck shell=dash
# The emulator's first process. It builds a view of the host's files under /host, then becomes a
# shell that reads jobs from the control port. If it fails, the kernel panics and the emulator ends.
set -e

scratch='' temporary='' runtime='' kvm='' parameters=''
# shellcheck source=/dev/null
. /settings
# shellcheck source=/dev/null
. /board

/busybox mkdir -p /bin /proc /sys /host /cgroup
/busybox mount -t proc proc /proc
/busybox --install -s /bin
export PATH=/bin
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t cgroup2 cgroup2 /cgroup
# Their names sort in the order in which they must be loaded.
for module in /*.ko; do
    # shellcheck disable=SC2086 # each parameter is a word
    case $module in *-"$kvm".ko) insmod "$module" $parameters ;; *) insmod "$module" ;; esac
done
# Linux only warns of a parameter that it does not know.
for parameter in $parameters; do
    if [ ! -e "/sys/module/$kvm/parameters/${parameter%%=*}" ]; then
        echo "$kvm has no parameter ${parameter%%=*}"
        exit 1
    fi
done
ip link set lo up

# The root is read-only, so everything may be cached.
mount_root cache=loose,ro /host

mkdir /dev/pts /dev/shm /cgroup/job
mount -t devpts -o ptmxmode=666 devpts /dev/pts
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
for directory in /dev /proc /sys; do mount -o rbind $directory /host$directory; done

# Makes a directory of the host writable, with the changes kept in memory.
overlay() {
    local layers
    layers=$(mktemp -d /layers.XXXXXX)
    mount -t tmpfs tmpfs "$layers"
    mkdir "$layers/lower" "$layers/work"
    mkdir -m 1777 "$layers/upper"
    mount -o bind "/host$1" "$layers/lower"
    mount -t overlay -o "lowerdir=$layers/lower,upperdir=$layers/upper,workdir=$layers/work" \
        overlay "/host$1"
}
overlay /tmp
case $temporary in '' | /tmp | /tmp/* | /dev/*) ;; *) overlay "$temporary" ;; esac
case $temporary in /dev/*) mkdir -p "$temporary" ;; esac
# The host's sockets lead nowhere in here.
if [ -n "$runtime" ]; then
    mkdir -p "/host$runtime"
    mount -t tmpfs -o mode=700 tmpfs "/host$runtime"
fi
mount_share scratch cache=mmap "/host$scratch"

mkfifo /stdin.pipe /stdout.pipe /stderr.pipe
open_ports
echo ready >&3
exec sh
