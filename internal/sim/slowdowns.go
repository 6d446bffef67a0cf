package sim

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Slowdowns returns the strategies that aim to raise the latency of honest transactions,
// after the two that they are measured against. Their times suit the default settings.
func Slowdowns() []Strategy {
	const ms = time.Millisecond
	oneInFive := late("late-1-in-5", 480*ms, oneRoundIn(5))
	everyOther := overtaken("late-1-in-2", 420*ms, oneRoundIn(2))
	toOne := SendToOne(0)
	return []Strategy{
		Behave(), Mute(),
		oneInFive, everyOther,
		late("late-leading-480", 480*ms, whileLeading), late("late-leading-600", 600*ms, whileLeading),
		SendToHalf(0), toOne, {"send-to-one-decoys", SendToOne(8).arm},
		twinsOnce("twins-once", Behave()), twinsOnce("twins-once-late", oneInFive),
		LieLow(late("late", 480*ms, inEveryRound), 0), LieLow(toOne, 0),
		LieLow(everyOther, 8*time.Second), LieLow(toOne, 8*time.Second),
		Straddle(), StraddleInTurn(),
		Metronome(100 * ms), Metronome(170 * ms),
	}
}

// Slowdown returns the one of [Slowdowns] that has a name.
func Slowdown(name string) (Strategy, bool) {
	for _, s := range Slowdowns() {
		if s.Name == name {
			return s, true
		}
	}
	return Strategy{}, false
}

// Behave follows the protocol, but like all the faulty gets no load.
func Behave() Strategy { return Strategy{"behave", func(*node, *attack) {}} }

// Mute sends nothing.
func Mute() Strategy {
	return Strategy{"mute", func(_ *node, a *attack) { a.send = func(dag.Author, packet) {} }}
}

// An occasion reports whether a node misbehaves with its block of a round.
type occasion func(n *node, r dag.Round) bool

func inEveryRound(*node, dag.Round) bool { return true }

// oneRoundIn gives neighbours different rounds, so that more rounds are hit.
func oneRoundIn(k dag.Round) occasion {
	return func(n *node, r dag.Round) bool { return (r+dag.Round(n.author)*(k/2))%k == 0 }
}

func whileLeading(n *node, _ dag.Round) bool {
	return n.engine != nil && n.engine.Status().Peers[n.author].Leads
}

func atRankZero(n *node, r dag.Round) bool {
	leader, ok := n.topLeader(r)
	return ok && leader == n.author
}

// late delays own blocks, and so on an ordered link all that follows them.
func late(name string, by time.Duration, when occasion) Strategy {
	return Strategy{name, func(n *node, a *attack) {
		a.send = func(to dag.Author, p packet) {
			var pause time.Duration
			if b := n.own(p); b != nil && when(n, b.Ref().Round) {
				pause = by
			}
			n.network.send(n, to, p, pause)
		}
	}}
}

// overtaken delays own blocks alone, so that an early next block can hide the delay.
func overtaken(name string, by time.Duration, when occasion) Strategy {
	return Strategy{name, func(n *node, a *attack) {
		a.send = func(to dag.Author, p packet) {
			if b := n.own(p); b != nil && n.nodes[to].attack == nil && when(n, b.Ref().Round) {
				n.later(by, func() { n.network.send(n, to, p, 0) })
			} else {
				n.network.send(n, to, p, 0)
			}
		}
	}}
}

// twinsOnce shows half of the honest validators two far-future twins, so that only they
// shun it. Otherwise it follows rest.
func twinsOnce(name string, rest Strategy) Strategy {
	return Strategy{name, func(n *node, a *attack) {
		s := newSpy(n)
		rest.arm(n, a)
		a.receive = s.shield
		n.at(onset, func() {
			targets := s.targets()
			s.show(targets[:len(targets)/2], n.future(farRound).Block, n.future(farRound).Block)
		})
	}}
}
