package machine

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// Check returns an error if an invariant is broken. All invariants hold after each [Machine.Advance]. Check takes time
// in proportion to the size of the pool, so only the simulator calls it.
func (m *Machine) Check() error {
	if m.state == nil {
		return nil
	}
	return errors.Join(m.state.Check(), m.pool.Check(), m.checkRole(), m.checkEarlyCore(), m.checkSignatures())
}

// checkRole checks that a Core runs exactly when the node is a validator, and for the node's present epoch.
func (m *Machine) checkRole() error {
	s := m.state
	due := m.started && !s.Snapshot && s.Signed.Epoch.Has(m.config.Self)
	switch {
	case due != (m.role != nil):
		return fmt.Errorf("in epoch %d, that the node should validate is %t, and that it does is not", s.Signed.Epoch.Number, due)
	case due && m.role.epoch.Number != s.Signed.Epoch.Number:
		return fmt.Errorf("the Core is of epoch %d, and the node is in epoch %d", m.role.epoch.Number, s.Signed.Epoch.Number)
	case m.started && !due && m.pool.HasProposed():
		return errors.New("transactions are handed to a Core, but there is none")
	case due && !m.role.running() && m.task == nil && m.failure == nil:
		return errors.New("the Core does not run, and nothing is under way that would start it")
	}
	return nil
}

// checkEarlyCore checks that no epoch has two Cores, and that no early Core runs on a log that is to be removed.
func (m *Machine) checkEarlyCore() error {
	if own := m.state.Signed.Epoch.Number; m.runsEarlyCore() && m.ahead.Number <= own {
		return fmt.Errorf("the early Core is of epoch %d, and the node is in epoch %d", m.ahead.Number, own)
	}
	return nil
}

// checkSignatures checks that the node signs only its own results and in order, and that it keeps its peers' signatures
// only for a bounded range of heights.
func (m *Machine) checkSignatures() error {
	s := m.state
	for i, signature := range m.headerSigner.sent {
		h, digest := s.Collected(s.FullySigned() + format.Height(i) + 1)
		if h == nil || signature.Header != digest || !s.MaySign(h) {
			return fmt.Errorf("the signature for height %d is not for header %d of those that may be signed", signature.Height, i+1)
		}
	}
	for height := range m.collector.heights {
		if height <= s.FullySigned() || height > s.Signed.Height+tuning.SignatureHeights {
			return fmt.Errorf("signatures are kept for height %d, and the last header is %d", height, s.Signed.Height)
		}
	}
	return nil
}
