//go:build linux

package main

import (
	"encoding/binary"
	"net/netip"
)

// A packet is what a TUN device with offloading gives and takes: a virtio header,
// and an IP packet that may stand for a batch of TCP segments.
type packet []byte

const (
	virtioHeader = 10
	ipHeader     = 20
	maxPacket    = virtioHeader + 1<<16
)

func (p packet) isIPv4() bool { return len(p) >= virtioHeader+ipHeader && p[virtioHeader]>>4 == 4 }

func (p packet) destination() netip.Addr { return netip.AddrFrom4([4]byte(p[virtioHeader+16:])) }

// wireBytes counts the IP and TCP headers once for each segment of a batch.
func (p packet) wireBytes() int {
	ip := p[virtioHeader:]
	segment := int(binary.NativeEndian.Uint16(p[4:]))
	tcp := 4 * int(ip[0]&15)
	if segment == 0 || len(ip) <= tcp+12 {
		return len(ip)
	}
	headers := tcp + 4*int(ip[tcp+12]>>4)
	return len(ip) + max(len(ip)-headers-1, 0)/segment*headers
}
