# shellcheck shell=dash
# How init.sh reaches the host under QEMU.

# mount_share NAME OPTIONS DIRECTORY. Virtio allows no larger message.
mount_share() {
    mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$2" "$1" "$3"
}

# mount_root OPTIONS DIRECTORY
mount_root() {
    mount_share root "$1" "$2"
}

# Makes /stdout.port and /stderr.port, and opens the control port as descriptors 0 and 3 and the
# input port as 4.
open_ports() {
    # Ports get their names some time after their driver has loaded, in order.
    until grep -qs control /sys/class/virtio-ports/*/name; do sleep 0.01; done
    for port in /sys/class/virtio-ports/*; do
        read -r name <"$port/name"
        ln -s "/dev/${port##*/}" "/$name.port"
    done
    exec 3<>/control.port 4</stdin.port <&3
}
