package format

import (
	"net"
	"strconv"
)

// An addrForm is how much an address looks like one of TCP.
type addrForm uint8

const (
	anyAddr addrForm = iota
	// withPort is all that transport.TCP needs to open.
	withPort
	withHostAndPortNumber
)

// formOf looks nothing up, since all nodes must come to the same answer.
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
