package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// The tests in this file put large blocks that nobody needs into honest logs.

// lastSpy gives the last validator a part to play. The faulty are otherwise silent.
func lastSpy(play func(*spy)) Strategy {
	return Strategy{"last-spy", func(n *node, _ *attack) {
		s := newSpy(n)
		if s.mute(nil); int(s.author) == s.cast.Size()-1 {
			play(s)
		}
	}}
}

func (s *spy) equivocate() {
	s.show(s.targets(), s.block(s.author, s.next(), 0), s.block(s.author, s.next(), 0))
}

// release shows a chain at the uplink's rate, its first block last, so that all of it enters at once.
func (s *spy) release(to []dag.Author, h History, done func()) {
	chain, at := s.chain(s.author, 0, s.top, h), s.now
	for _, b := range append(chain[1:], chain[0]) {
		s.at(at, func() { s.show(to, b) })
		at += time.Duration(1.05e9 * float64(len(to)*len(b.Bytes())) / s.Network.Bandwidth)
	}
	s.at(at+500*ms, done)
}

// A barred member shows validator 0 a block in good time in each round, until an accomplice links the last.
func TestTimelyBlocksThatNobodyLinkedAreHeavyToo(t *testing.T) {
	t.Parallel()
	s := beset(11, lastSpy(func(s *spy) {
		var chain []*dag.Block
		s.rise = func() {
			switch r := s.next(); {
			case r == 10:
				s.equivocate()
			case r >= 20 && r <= 120:
				chain = append(chain, s.block(s.author, r, 200<<10, tip(chain)...))
				s.show(s.targets()[:1], chain[len(chain)-1])
			case r == 121:
				s.show(s.targets()[:1], s.block(s.author-1, r, 0, tip(chain)...))
			}
		}
	}), 8*time.Second)
	s.Network.Bandwidth = 100 * megabit
	require.Greater(t, mustRun(t, s).LogBytes, int64(19<<20))
}

// While all fetch what validator 0 offers, it links a chain that is too deep to fetch by name, or one block.
func TestAnOfferDelaysNothingThatIsNeeded(t *testing.T) {
	t.Parallel()
	for _, depth := range []dag.Round{1, 5} {
		s := beset(6, lastSpy(func(s *spy) {
			s.at(4*time.Second, func() {
				s.release(s.targets()[:1], History{75, 256 << 10}, func() {
					s.show(s.targets()[:1], s.chain(s.author, 0, s.top-3, History{Depth: depth})...)
				})
			})
		}), 20*time.Second)
		s.Network.Bandwidth = 20 * megabit
		require.Greater(t, mustRun(t, s).LogBytes, int64(18<<20))
	}
}

// The faulty member's word completes the quorum for an offer, and the one that lacks it is needed.
func TestTheLastHonestValidatorGetsTimeForAnOffer(t *testing.T) {
	t.Parallel()
	s := beset(6, lastSpy(func(s *spy) {
		s.at(6*time.Second, func() { s.release(s.targets()[1:], History{100, 256 << 10}, func() {}) })
	}), 30*time.Second)
	s.Network.Bandwidth = 100 * megabit
	s.Network.TCP.LinkRate = func(_, to dag.Author) float64 {
		if to == 0 {
			return 4 * megabit
		}
		return 0
	}
	require.Greater(t, mustRun(t, s).LogBytes, int64(25<<20))
}

// While validator 0 is down, each of the others is given a chain of its own, which sinks below the horizon.
func TestACatchUpSkipsWhatExpiredUnlinked(t *testing.T) {
	t.Parallel()
	s := beset(11, lastSpy(func(s *spy) {
		s.at(4500*ms, func() {
			s.equivocate()
			for _, to := range s.targets()[1:] {
				s.show([]dag.Author{to}, s.chain(s.author, 0, s.top-10, History{20, 512 << 10})...)
			}
		})
	}), 15*time.Second)
	s.Byzantine = s.Byzantine[1:] // the outage takes the other's part of the budget
	s.Params.Depth, s.Network.TCP.Forgetful = 200, true
	s.Outages = []Outage{{Author: 0, At: 4 * time.Second, Until: 13 * time.Second}}
	result := mustRun(t, s)
	require.Greater(t, result.LogBytes, int64(10<<20))
	require.Less(t, result.CatchUps[0].Downloaded, int64(4<<20))
}
