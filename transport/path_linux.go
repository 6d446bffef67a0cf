package transport

import (
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func pathOf(conn net.Conn) (p path) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return p
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return p
	}
	_ = raw.Control(func(fd uintptr) { // fails if the connection is closed
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			p.roundTrip = time.Duration(min(info.Min_rtt, info.Rtt)) * time.Microsecond // Min_rtt is all ones without a sample
			p.congestion, _ = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
		}
	})
	// The fallbacks are for a service whose /proc is hidden.
	p.restartsAfterIdle = tcpSetting("slow_start_after_idle", 1) != 0
	p.sendBuffer = tcpSetting("wmem", 0)
	p.receiveBuffer = tcpSetting("rmem", 0)
	return p
}

// tcpSetting returns the last number of a sysctl. Those under ipv4 also govern IPv6.
func tcpSetting(name string, fallback int) int {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_" + name)
	if fields := strings.Fields(string(text)); len(fields) > 0 {
		if value, err := strconv.Atoi(fields[len(fields)-1]); err == nil {
			return value
		}
	}
	return fallback
}
