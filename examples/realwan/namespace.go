//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/odontoceti-bft/odontoceti/dag"
)

const (
	needs      = "Linux, access to /dev/net/tun, and either root or user namespaces"
	deviceName = "wan"
	// deviceQueue is long enough that the device drops nothing while the router waits for the CPU.
	deviceQueue = 10000
)

var errNoNetwork = errors.New("cannot build a network here (that needs " + needs + ")")

func address(a dag.Author) netip.Addr { return netip.AddrFrom4([4]byte{10, 77, 0, byte(a + 1)}) }

// isolation starts a process in a new network namespace. A process group of its
// own keeps Ctrl-C from ending it before it has cleaned up.
func isolation(ownUser bool) *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET, Setpgid: true}
	if ownUser {
		attributes.Cloneflags |= unix.CLONE_NEWUSER
		attributes.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attributes.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return attributes
}

// exportDevice makes this namespace's only way out, a TUN device, and sends its
// other end over a Unix socket.
func exportDevice(self netip.Addr, socket int) error {
	device, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return fmt.Errorf("opening /dev/net/tun: %w", err)
	}
	defer func() { _ = unix.Close(device) }()
	request, err := unix.NewIfreq(deviceName)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	if err := unix.IoctlIfreq(device, unix.TUNSETIFF, request); err != nil {
		return fmt.Errorf("making a TUN device: %w", err)
	}
	// Batches of segments spare the router most of its system calls.
	if err := unix.IoctlSetInt(device, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4); err != nil {
		return fmt.Errorf("turning on offloading: %w", err)
	}
	if err := bringUp(request, self); err != nil {
		return fmt.Errorf("bringing the TUN device up: %w", err)
	}
	return unix.Sendmsg(socket, []byte{0}, unix.UnixRights(device), nil, 0)
}

func bringUp(request *unix.Ifreq, self netip.Addr) error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(socket) }()
	apply := func(command uint) error { return unix.IoctlIfreq(socket, command, request) }
	if err := errors.Join(request.SetInet4Addr(self.AsSlice()), apply(unix.SIOCSIFADDR)); err != nil {
		return err
	}
	if err := errors.Join(request.SetInet4Addr([]byte{255, 255, 255, 0}), apply(unix.SIOCSIFNETMASK)); err != nil {
		return err
	}
	// A user namespace may not be allowed to, and the default will mostly do.
	request.SetUint32(deviceQueue)
	_ = apply(unix.SIOCSIFTXQLEN)
	request.SetUint16(unix.IFF_UP)
	return apply(unix.SIOCSIFFLAGS)
}

// importDevice takes what exportDevice has sent.
func importDevice(socket *os.File) (*os.File, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := unix.Recvmsg(int(socket.Fd()), make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return nil, fmt.Errorf("receiving a device: %w", err)
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:size]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return os.NewFile(uintptr(fds[0]), deviceName), nil
		}
	}
	return nil, errors.New("no device arrived: too many open files, perhaps")
}

func applySysctls(settings []string) error {
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		if err := os.WriteFile("/proc/sys/"+strings.ReplaceAll(name, ".", "/"), []byte(value), 0); err != nil {
			return fmt.Errorf("-sysctl is %q, which the kernel refuses in a namespace: %w", setting, err)
		}
	}
	return nil
}

// dialerWith sets the congestion control on each socket, since a namespace may
// have only some of the kernel's as its default.
func dialerWith(congestion string) (*net.Dialer, error) {
	choose := func(socket int) error {
		return unix.SetsockoptString(socket, unix.IPPROTO_TCP, unix.TCP_CONGESTION, congestion)
	}
	trial, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(choose(trial), unix.Close(trial)); err != nil {
		return nil, fmt.Errorf("-cc is %q, which the kernel refuses (see net.ipv4.tcp_available_congestion_control): %w",
			congestion, err)
	}
	return &net.Dialer{Control: func(_, _ string, conn syscall.RawConn) error {
		var refusal error
		err := conn.Control(func(socket uintptr) { refusal = choose(int(socket)) })
		return errors.Join(err, refusal)
	}}, nil
}
