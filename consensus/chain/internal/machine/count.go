package machine

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
)

// countVotes returns the command that stores signatures which have become enough, or nil. The lowest height goes first.
func (m *Machine) countVotes() (applier.Command, error) {
	if command := m.strengthen(); command != nil {
		return command, nil
	}
	return m.seal()
}

// strengthen takes the signatures for a weak header from the votes, or from a feed.
func (m *Machine) strengthen() applier.Command {
	s := m.state
	e := s.Signed.Epoch
	for _, weak := range s.Weak {
		if !m.tally.takeNews(weak.Header.Height) {
			continue
		}
		if strong := m.tally.collect(e, weak.Header, weak.Digest, e.Committee.Quorum()); strong != nil {
			return applier.Strengthen{Header: strong}
		}
	}
	if strong := m.follower.Strengthened(s.Settled(), s.Signed.Height); strong != nil {
		return applier.Strengthen{Header: strong}
	}
	return nil
}

// seal returns the command for the first unsigned block, if that has enough votes.
func (m *Machine) seal() (applier.Command, error) {
	unsigned := m.state.Unsigned
	if len(unsigned) == 0 || !m.tally.changed {
		return nil, nil
	}
	m.tally.changed = false
	e := m.state.Signed.Epoch
	signed, err := m.tally.judge(e, unsigned[0])
	if signed == nil && unsigned[0].Recalled {
		// Votes against a recalled result prove nothing about the application as it is now. A signed header
		// will tell, or the votes on its own result, which the last unsigned block always has.
		own := slices.IndexFunc(unsigned, func(u applier.Unsigned) bool { return !u.Recalled })
		_, err = m.tally.judge(e, unsigned[own])
	}
	if signed == nil {
		return nil, err
	}
	beyond, err := e.Beyond(signed)
	if err != nil {
		return nil, err
	}
	return applier.Seal{Header: signed, Beyond: beyond}, nil
}
