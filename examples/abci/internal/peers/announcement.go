// Package peers lets the nodes of a chain find each other, given one address, and serve each other on one port.
//
// Each validator signs an announcement of its address. A node calls all the addresses that it knows, one after another.
// In each call it takes the announcements that it lacks, and gives those that the other node lacks. It keeps only the
// announcements of validators, so a stranger cannot influence it.
//
// A faulty validator can announce anybody's address, in order to direct requests at a third party. So the first request
// of each call has a fixed content. Further requests go only to an IP address and port that has answered the first as a
// node of this chain.
package peers

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

// maxAddressBytes has room for the longest name of a host, and a port.
const maxAddressBytes = 260

// An announcement is a validator's signed statement of the address at which it accepts connections.
type announcement struct {
	Key crypto.PublicKey `json:"key"`
	// Serial rises with each announcement of a key. It is the time in milliseconds, unless the clock has been set back.
	Serial    uint64           `json:"serial"`
	Address   string           `json:"address"`
	Signature crypto.Signature `json:"signature"`
}

func (a announcement) digest(chain crypto.Digest) crypto.Digest {
	serial := binary.BigEndian.AppendUint64(nil, a.Serial)
	return crypto.Hash("odontoceti abci address", slices.Concat(chain[:], a.Key[:], serial, []byte(a.Address)))
}

func (a announcement) valid(chain crypto.Digest) bool {
	return len(a.Address) <= maxAddressBytes && input.CheckAddress(a.Address) == nil && crypto.Verify(a.Key, a.digest(chain), a.Signature)
}

// replaces reports whether a is newer than another announcement of the same key, or than the zero value. If the two
// have the same serial, all nodes prefer the same one.
func (a announcement) replaces(other announcement) bool {
	return cmp.Or(cmp.Compare(a.Serial, other.Serial), cmp.Compare(a.Address, other.Address)) > 0
}
