package transport

import (
	"slices"
	"strconv"
	"strings"

	"github.com/odontoceti-bft/odontoceti/internal/channel"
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

// channelOf returns the first channel that a caller's ALPN names ask for.
func channelOf(names []string) (_ channel.Number, named bool) {
	for _, name := range names {
		number, err := strconv.ParseUint(name[strings.LastIndexByte(name, '/')+1:], 10, 64)
		if err == nil && slices.Contains(protocolsOf(number).names(), name) {
			return channel.Number(number), true
		}
	}
	return 0, false
}
