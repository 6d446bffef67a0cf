package machine

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
)

// countSignatures returns the command that stores a header which has got enough signatures to be signed or strong, or
// nil. The lowest height goes first.
func (m *Machine) countSignatures() (applier.Command, error) {
	if command := m.strengthen(); command != nil {
		return command, nil
	}
	return m.storeFirstHeader()
}

// strengthen returns the command that makes a weak header strong, or nil. The signatures come from the collector, or
// from a feed.
func (m *Machine) strengthen() applier.Command {
	s := m.state
	e := s.Signed.Epoch
	for _, weak := range s.Weak {
		if !m.collector.takeNews(weak.Header.Height) {
			continue
		}
		if strong := m.collector.collect(e, weak.Header, weak.Digest, e.Committee.Quorum()); strong != nil {
			return applier.Strengthen{Header: strong}
		}
	}
	if strong := m.follower.Strengthened(s.FullySigned(), s.Signed.Height); strong != nil {
		return applier.Strengthen{Header: strong}
	}
	return nil
}

// storeFirstHeader returns the command that stores the header of the first unsigned block, if that header has enough
// signatures.
func (m *Machine) storeFirstHeader() (applier.Command, error) {
	unsigned := m.state.Unsigned
	if len(unsigned) == 0 || !m.collector.changed {
		return nil, nil
	}
	m.collector.changed = false
	e := m.state.Signed.Epoch
	signed, err := m.collector.judge(e, unsigned[0])
	if signed == nil && unsigned[0].FromStore {
		// Signatures that contradict a result from the store prove nothing about the application as it is now, which
		// may have been mended. Only a signed header can show that it has diverged, or else the signatures for a result
		// that it has given in this run. The last unsigned block always has such a result.
		own := slices.IndexFunc(unsigned, func(u applier.Unsigned) bool { return !u.FromStore })
		_, err = m.collector.judge(e, unsigned[own])
	}
	if signed == nil {
		return nil, err
	}
	beyond, err := e.Beyond(signed)
	if err != nil {
		return nil, err
	}
	return applier.StoreHeader{Header: signed, Beyond: beyond}, nil
}
