package mesh

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Lottery picks whom to ask, when any validator would do. It picks by stake, and picks each validator once before it
// picks any again. So faulty validators are seldom picked first, however many keys they have. The zero value is ready
// to use.
type Lottery struct{ picked []crypto.PublicKey }

// Draw picks a peer among the validators of e that are not excluded, if there is one.
func (m *Mesh) Draw(l *Lottery, e *format.Epoch, excluded ...crypto.PublicKey) (key crypto.PublicKey, found bool) {
	l.picked = slices.DeleteFunc(l.picked, func(key crypto.PublicKey) bool { return !e.Has(key) })
	key, found = m.drawByStake(e, slices.Concat(excluded, l.picked))
	if !found {
		l.picked = nil
		key, found = m.drawByStake(e, excluded)
	}
	if found {
		l.picked = append(l.picked, key)
	}
	return key, found
}

func (m *Mesh) drawByStake(e *format.Epoch, excluded []crypto.PublicKey) (key crypto.PublicKey, found bool) {
	var total dag.Stake
	for _, v := range e.Validators {
		if !m.IsPeer(v.Key) || slices.Contains(excluded, v.Key) {
			continue
		}
		// Each validator replaces the choice so far with a probability equal to its part of the stake so far.
		total += v.Stake
		if m.random.Uint64N(uint64(total)) < uint64(v.Stake) {
			key = v.Key
		}
	}
	return key, total > 0
}
