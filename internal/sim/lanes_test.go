package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The tests in this file aim at what lanes have in common.

// once has the last validator act when a round is reached. The faulty are otherwise silent.
func once(r dag.Round, act func(*spy)) Strategy {
	return Strategy{"once", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		// The others' lanes for it are left with a request that it never answers.
		s.at(onset, func() { s.show(s.targets(), s.decoy(s.invent(s.top, s.author))) })
		s.rise = func() {
			if s.top >= r && int(s.author) == s.cast.Size()-1 {
				s.rise = nil
				act(s)
			}
		}
	}}
}

func fullBlocksForOne() Scenario {
	s := beset(6, once(60, func(s *spy) {
		s.show(s.targets()[:1], s.chain(s.author, 0, s.top, History{6, 1 << 20})...)
	}), 15*time.Second)
	s.Network.Bandwidth = 20 * megabit
	return s
}

func TestFullBlocksFedToOneValidatorDoNotSaturateItsUplink(t *testing.T) {
	t.Parallel()
	s := fullBlocksForOne()
	mustRun(t, s)
}

func TestAReadThatIsNeverAnsweredDoesNotMakeTheOtherLanesRepeatEachOther(t *testing.T) {
	t.Parallel()
	s := beset(6, Strategy{"aged-read", func(n *node, a *attack) {
		asked := false
		a.receive = func(p packet) bool {
			_, read := p.message.(wire.ReadRequest)
			asked = asked || read && p.from == 0
			return true
		}
		a.send = func(to dag.Author, p packet) {
			switch m, listing := p.message.(wire.Listing); {
			case to == 0 && asked:
			case to == 0 && listing:
				m.Items = slices.Clone(m.Items)
				for i := range m.Items {
					m.Items[i].Size = 0
				}
				n.post(to, m)
			default:
				n.network.send(n, to, p, 0)
			}
		}
	}}, 48*time.Second)
	s.Network.Bandwidth = 20 * megabit
	s.Network.TCP.Forgetful = true
	s.Load.Size = 8 << 10
	s.Load.Rate = 0.4 * s.capacity()
	s.Outages = []Outage{{Author: 0, At: 1500 * ms, Until: 31500 * ms}}
	c := mustRun(t, s).CatchUps[0]
	require.LessOrEqual(t, float64(c.Downloaded-c.Meanwhile)/float64(c.Missed), 1.5)
}
