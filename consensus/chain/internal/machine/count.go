package machine

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
)

// countSignatures returns the command that stores signatures which have become enough, or nil. The lowest height goes first.
func (m *Machine) countSignatures() (applier.Command, error) {
	if command := m.strengthen(); command != nil {
		return command, nil
	}
	return m.storeFirstHeader()
}

// strengthen takes the signatures for a weak header from the collector, or from a feed.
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

// storeFirstHeader returns the command for the first unsigned block, if that has enough signatures.
func (m *Machine) storeFirstHeader() (applier.Command, error) {
	unsigned := m.state.Unsigned
	if len(unsigned) == 0 || !m.collector.changed {
		return nil, nil
	}
	m.collector.changed = false
	e := m.state.Signed.Epoch
	signed, err := m.collector.judge(e, unsigned[0])
	if signed == nil && unsigned[0].FromStore {
		// Signatures that contradict a stored result prove nothing about the application as it is now. A signed header
		// will tell, or else the signatures for the application's own result, which the last unsigned block always has.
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
