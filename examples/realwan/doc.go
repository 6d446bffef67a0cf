// Realwan measures a committee on the kernel's own TCP, over a wide-area network
// that it builds on one machine. Each validator is a process in a network
// namespace of its own, with the TCP transport and a file log. A router between
// them delays and loses packets, and limits each uplink.
//
//	go run ./examples/realwan [-n 10] [-rate 10000] [-loss 0.005] [-mbit 100] [-pause 3s] [-rtt FILE] [-json]
//
// It needs Linux, access to /dev/net/tun, and either root or user namespaces. It
// touches no network but its own, which vanishes with its processes.
package main
