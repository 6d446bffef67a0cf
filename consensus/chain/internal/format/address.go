package format

import (
	"net"
	"strconv"
)

// An addrForm says how closely an address resembles a TCP address. A higher value is a stricter form.
type addrForm uint8

const (
	anyAddr addrForm = iota
	// withPort is an address that has a port, which is all that transport.TCP needs in order to open.
	withPort
	withHostAndPortNumber
)

// formOf returns the strictest form that an address has. It resolves no names, since all nodes must come to the same
// answer.
func formOf(addr string) addrForm {
	host, port, err := net.SplitHostPort(addr)
	if err != nil || port == "" {
		return anyAddr
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 || host == "" {
		return withPort
	}
	return withHostAndPortNumber
}
