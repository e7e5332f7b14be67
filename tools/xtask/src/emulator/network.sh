# shellcheck shell=dash
# How init.sh reaches the host under Bochs: the functions of virtio.sh, over TCP.

: "${port:?}" "${secret:?}"
# Bochs passes what is sent here to the host's loopback interface. There is no route further.
host=10.0.2.2

mount_share() {
    # shellcheck disable=SC2016 # the inner shell expands them
    nc $host "$port" -e sh -c 'echo "$1 $2" && mount -t 9p -o "$3" "$2" "$4"' - \
        "$secret" "$1" "trans=fd,rfdno=0,wfdno=1,version=9p2000.L,msize=65560,$2" "$3"
}

# The server gives the host's /dev, /proc and /sys one inode number, and Linux would take them for
# one directory. So the root is put together from its other entries.
mount_root() {
    ip address add 10.0.2.15/24 dev eth0
    ip link set eth0 up
    until [ "$(cat /sys/class/net/eth0/operstate)" = up ]; do sleep 0.1; done

    mkdir /root.share
    mount_share root "$1" /root.share
    mount -t tmpfs -o mode=755 tmpfs "$2"
    mkdir "$2/dev" "$2/proc" "$2/sys"
    for entry in /root.share/*; do
        place=$2/${entry##*/}
        if [ -e "$place" ]; then
            continue
        elif [ -L "$entry" ]; then
            cp -P "$entry" "$place"
        elif [ -d "$entry" ]; then
            mkdir "$place" && mount -o bind "$entry" "$place"
        fi
    done
    mount -o remount,ro "$2"
}

# connect NAME FILE: what is written to /NAME.port goes to the host, and its answers to FILE.
connect() {
    mkfifo "/$1.port"
    { echo "$secret $1" && exec cat <>"/$1.port"; } | nc $host "$port" >"$2" &
}

open_ports() {
    mkfifo /jobs /input
    connect stdin /input
    connect stdout /dev/null
    connect stderr /dev/null
    connect control /jobs
    exec </jobs 3>/control.port 4</input
}
