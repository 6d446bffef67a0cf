package mesh

import (
	"bytes"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A PeerList is the validators of the last epochs, who are the mesh's peers. The zero value is empty.
type PeerList struct {
	// members ascend by key.
	members []member
}

type member struct {
	key  crypto.PublicKey
	addr string
	// epoch is the last in which it was a validator, and left is when the node learnt that.
	epoch uint64
	left  time.Time
}

// Add notes the validators of an epoch. Each keeps the address of its latest.
func (r *PeerList) Add(epoch uint64, validators []format.Validator) {
	for _, v := range validators {
		at, known := r.find(v.Key)
		if !known {
			r.members = slices.Insert(r.members, at, member{})
		}
		if !known || r.members[at].epoch < epoch {
			r.members[at] = member{key: v.Key, addr: v.Addr, epoch: epoch}
		}
	}
}

// Enter adds the current epoch, and drops the members that left long ago.
func (r *PeerList) Enter(now time.Time, e *format.Epoch) {
	r.Add(e.Number, e.Validators)
	for i := range r.members {
		m := &r.members[i]
		if m.epoch < e.Number && m.left.IsZero() {
			m.left = now
		}
	}
	r.members = slices.DeleteFunc(r.members, func(m member) bool {
		return m.epoch+tuning.PeerEpochs <= e.Number && now.Sub(m.left) > tuning.PeerTime
	})
}

// Lists reports whether a key is on the list. Other nodes' lists are about the same, so they
// would turn away one that is not.
func (r *PeerList) Lists(key crypto.PublicKey) bool {
	_, known := r.find(key)
	return known
}

// Peers returns the members other than self, by key and without stakes.
func (r *PeerList) Peers(self crypto.PublicKey) []format.Validator {
	var peers []format.Validator
	for _, m := range r.members {
		if m.key != self {
			peers = append(peers, format.Validator{Key: m.key, Addr: m.addr})
		}
	}
	return peers
}

func (r *PeerList) find(key crypto.PublicKey) (int, bool) {
	return slices.BinarySearchFunc(r.members, key, func(m member, key crypto.PublicKey) int {
		return bytes.Compare(m.key[:], key[:])
	})
}
