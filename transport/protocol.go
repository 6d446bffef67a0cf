package transport

import (
	"strconv"
	"strings"
)

// These start the ALPN names of the two versions of the wire protocol. In version 1 only the dialer
// sends messages, and in version 2 either side may.
const (
	oneWayPrefix = "odontoceti/1/"
	twoWayPrefix = "odontoceti/2/"
)

// protocols are the ALPN names of an epoch. The chosen one is part of the signed TLS transcript, so
// a connection cannot be diverted to another epoch or version.
type protocols struct{ oneWay, twoWay string }

func protocolsOf(epoch uint64) protocols {
	number := strconv.FormatUint(epoch, 10)
	return protocols{oneWay: oneWayPrefix + number, twoWay: twoWayPrefix + number}
}

// names lists the better one first.
func (p protocols) names() []string { return []string{p.twoWay, p.oneWay} }

func isProtocol(name string) bool {
	return strings.HasPrefix(name, oneWayPrefix) || strings.HasPrefix(name, twoWayPrefix)
}
