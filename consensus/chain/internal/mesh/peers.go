package mesh

import (
	"bytes"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A PeerList has the validators of the last few epochs, who are the mesh's peers. The zero value is empty.
type PeerList struct {
	// members ascend by key.
	members []member
}

type member struct {
	key  crypto.PublicKey
	addr string
	// epoch is the last epoch in which the member was a validator, and left is when the node learnt that the member had
	// left.
	epoch uint64
	left  time.Time
}

// Add notes the validators of an epoch. Each validator keeps the address that it had in its latest epoch.
func (l *PeerList) Add(epoch uint64, validators []format.Validator) {
	for _, v := range validators {
		at, known := l.find(v.Key)
		if !known {
			l.members = slices.Insert(l.members, at, member{})
		}
		if !known || l.members[at].epoch < epoch {
			l.members[at] = member{key: v.Key, addr: v.Addr, epoch: epoch}
		}
	}
}

// Enter adds the current epoch, and drops the members that left long ago.
func (l *PeerList) Enter(now time.Time, e *format.Epoch) {
	l.Add(e.Number, e.Validators)
	for i := range l.members {
		m := &l.members[i]
		if m.epoch < e.Number && m.left.IsZero() {
			m.left = now
		}
	}
	l.members = slices.DeleteFunc(l.members, func(m member) bool {
		return m.epoch+tuning.PeerEpochs <= e.Number && now.Sub(m.left) > tuning.PeerTime
	})
}

// Lists reports whether a key is on the list. Other nodes' lists are about the same, so those nodes would turn away a
// key that is not on it.
func (l *PeerList) Lists(key crypto.PublicKey) bool {
	_, known := l.find(key)
	return known
}

// Peers returns the members other than self, ordered by key and without their stakes.
func (l *PeerList) Peers(self crypto.PublicKey) []format.Validator {
	var peers []format.Validator
	for _, m := range l.members {
		if m.key != self {
			peers = append(peers, format.Validator{Key: m.key, Addr: m.addr})
		}
	}
	return peers
}

func (l *PeerList) find(key crypto.PublicKey) (int, bool) {
	return slices.BinarySearchFunc(l.members, key, func(m member, key crypto.PublicKey) int {
		return bytes.Compare(m.key[:], key[:])
	})
}
