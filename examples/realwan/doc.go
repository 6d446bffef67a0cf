// Realwan measures a committee on the kernel's own TCP, over a wide-area network
// that it builds on one machine. Each validator is a process in a network
// namespace of its own, with the TCP transport and a file log. A router between
// them delays and loses packets, and limits each uplink.
//
//	go run ./examples/realwan [-n 10] [-rate 10000] [-loss 0.005] [-mbit 100] [-pause 3s] [-away 5s] [-rtt FILE] [-json]
//
// With -away it shows a careless rolling upgrade. After the warm-up, the highest-numbered
// running validator stops. After that long it reopens its log, the next one stops for good,
// and the measuring starts. The report adds the longest gap between the others' commits,
// and how fast the returning one delivers its backlog.
//
//	go run ./examples/realwan -n 6 -rate 2000 -mbit 20 -away 30s
//
// It needs Linux, access to /dev/net/tun, and either root or user namespaces. It
// touches no network but its own, which vanishes with its processes.
package main
