package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The tests in this file put large blocks that nobody needs into honest logs.

// lastSpy gives the last validator a part to play. The faulty are otherwise silent.
func lastSpy(play func(*spy)) Strategy {
	return Strategy{"last-spy", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		if int(s.author) == s.cast.Size()-1 {
			play(s)
		}
	}}
}

func (s *spy) equivocate() {
	s.show(s.targets(), s.block(s.author, s.next(), 0), s.block(s.author, s.next(), 0))
}

// paced shows blocks at the uplink's rate.
func (s *spy) paced(to []dag.Author, blocks []*dag.Block, done func()) {
	at := s.now
	for _, b := range blocks {
		s.at(at, func() { s.show(to, b) })
		at += time.Duration(1.05e9 * float64(len(to)*len(b.Bytes())) / s.Network.Bandwidth)
	}
	s.at(at+500*ms, done)
}

// release shows a chain with its first block last, so that all of it enters at once.
func (s *spy) release(to []dag.Author, h History, done func()) {
	chain := s.chain(s.author, 0, s.top, h)
	s.paced(to, append(chain[1:], chain[0]), done)
}

// park shows a chain beneath a block that all have linked, so that nobody offers it.
func (s *spy) park(to []dag.Author, h History, done func(chain []*dag.Block)) {
	s.show(s.targets(), s.block(s.author, s.top, 0))
	chain := s.chain(s.author, 0, s.cast.PreviousRound(s.top), h)
	s.later(300*ms, func() { s.paced(to, chain, func() { done(chain) }) })
}

// A barred member shows validator 0 a block in good time in each round, until an accomplice links the last.
func unlinkedChain() Scenario {
	s := beset(11, lastSpy(func(s *spy) {
		var chain []*dag.Block
		s.rise = func() {
			r := s.next()
			k := s.cast.Overlap()
			switch {
			case r%k != 0:
			case r == 10*k:
				s.equivocate()
			case r >= 20*k && r <= 120*k:
				chain = append(chain, s.block(s.author, r, 200<<10, tip(chain)...))
				s.show(s.targets()[:1], chain[len(chain)-1])
			case r == 121*k:
				s.show(s.targets()[:1], s.block(s.author-1, r, 0, tip(chain)...))
			}
		}
	}), 8*time.Second)
	s.Network.Bandwidth = 100 * megabit
	return s
}

func TestTimelyBlocksThatNobodyLinkedAreHeavyToo(t *testing.T) {
	t.Parallel()
	s := unlinkedChain()
	require.Greater(t, mustRun(t, s).LogBytes, int64(19<<20))
}

// While all fetch what validator 0 offers, it links a chain of some depth.
func largeOffer(depth dag.Round) Scenario {
	s := beset(6, lastSpy(func(s *spy) {
		s.at(4*time.Second, func() {
			s.release(s.targets()[:1], History{75, 256 << 10}, func() {
				s.show(s.targets()[:1], s.chain(s.author, 0, s.top-3, History{Depth: depth})...)
			})
		})
	}), 20*time.Second)
	s.Network.Bandwidth = 20 * megabit
	return s
}

// A chain of five is too deep to fetch by name.
func TestAnOfferDelaysNothingThatIsNeeded(t *testing.T) {
	t.Parallel()
	for _, depth := range []dag.Round{1, 5} {
		require.Greater(t, mustRun(t, largeOffer(depth)).LogBytes, int64(18<<20))
	}
}

// The faulty member's word completes the quorum for an offer, and the one that lacks it is needed.
// More junk lies before it in the logs.
func TestTheLastHonestValidatorGetsTimeForAnOffer(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	s := beset(6, lastSpy(func(s *spy) {
		s.at(8*time.Second, func() {
			s.park(s.targets()[1:], History{240, 256 << 10}, func([]*dag.Block) {
				s.release(s.targets()[1:], History{100, 256 << 10}, func() {})
			})
		})
	}), 50*time.Second)
	s.Network.Bandwidth = 100 * megabit
	s.Network.TCP.LinkRate = func(_, to dag.Author) float64 {
		if to == 0 {
			return 4 * megabit
		}
		return 0
	}
	require.Greater(t, mustRun(t, s).LogBytes, int64(80<<20))
}

// A twin makes the block of validator 2 seem heavy to validator 1, which is then shown one that is
// far heavier. From then on the blocks of validator 2 take longer by lag.
func baitedQuorum(lag time.Duration) Scenario {
	s := Deployed(6, 1)
	baited := false
	s.Network.Bandwidth = 20 * megabit
	s.Load.Until = 15 * time.Second
	delayed(&s, lag, func(from, to dag.Author) bool { return baited && from == 2 && to != 0 })
	s.Byzantine = []Adversary{{0, Strategy{"bait", func(n *node, _ *attack) {
		s := newSpy(n)
		var bait *dag.Block
		var parked []dag.Ref
		s.mute(func(p packet) {
			if b, ok := p.message.(wire.Block); ok && bait != nil && slices.Contains(b.Parents(), bait.Ref()) {
				s.show([]dag.Author{1}, s.block(s.author, b.Ref().Round, 0, parked...))
				bait = nil
			}
		})
		s.repeat(tick, func() { s.claim(2, false) }) // so that it keeps sending its blocks
		s.at(2*time.Second, func() {
			s.park([]dag.Author{1}, History{20, 1 << 20}, func(chain []*dag.Block) {
				s.rise = func() {
					s.rise = nil
					parked = tip(chain)
					bait = s.block(s.author, s.next(), 0)
					baited = true
					s.show([]dag.Author{1}, s.block(s.author, s.next(), 0))
					s.show([]dag.Author{2}, bait)
				}
			})
		})
	}}}}
	return s
}

func TestAQuorumIsMadeUpWithTheLightestBlocks(t *testing.T) {
	t.Parallel()
	for _, lag := range []time.Duration{0, 1200 * ms} {
		s := baitedQuorum(lag)
		require.Greater(t, mustRun(t, s).LogBytes, int64(20<<20))
	}
}

// While validator 0 is down, each of the others is given a chain of its own, which sinks below the horizon.
func junkDuringAnOutage() Scenario {
	s := beset(11, lastSpy(func(s *spy) {
		s.at(4500*ms, func() {
			s.equivocate()
			for _, to := range s.targets()[1:] {
				s.show([]dag.Author{to}, s.chain(s.author, 0, s.top-10, History{20, 512 << 10})...)
			}
		})
	}), 15*time.Second)
	s.Byzantine = s.Byzantine[1:] // the outage takes the other's part of the budget
	s.Params.Depth = 200
	s.Network.TCP.Forgetful = true
	s.Outages = []Outage{{Author: 0, At: 4 * time.Second, Until: 13 * time.Second}}
	return s
}

func TestACatchUpSkipsWhatExpiredUnlinked(t *testing.T) {
	t.Parallel()
	s := junkDuringAnOutage()
	result := mustRun(t, s)
	require.Greater(t, result.LogBytes, int64(10<<20))
	require.Less(t, result.CatchUps[0].Downloaded, int64(4<<20))
}

// They are their authors' latest, and too old to be on their way.
func TestOldFullBlocksOfManyMembersAreOfferedFirst(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	s := beset(16, Strategy{"old-and-full", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		s.at(9*time.Second, func() { // once the penalty for silence has lapsed
			key := s.block(s.author, s.top-4, 0)
			first := s.block(s.author, s.top-3, 1<<20, key.Ref())
			s.paced(s.targets()[:1], []*dag.Block{first, s.block(s.author, s.top-2, 1<<20, first.Ref()), key}, func() {})
		})
	}}, 12*time.Second)
	s.Network.Bandwidth = 100 * megabit
	require.Greater(t, mustRun(t, s).LogBytes, int64(6<<20))
}
