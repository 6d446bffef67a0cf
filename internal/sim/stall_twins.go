package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The strategies in this file make the honest take in history that is heavy with twins.

const (
	// A volley of twins lasts volleyRounds, and the next comes after volleyPause.
	volleyRounds = 3
	volleyPause  = 3 * time.Second
)

// volleys calls act in every round, and says whether that is one of a volley.
func (s *spy) volleys(rounds int, act func(volley bool)) {
	next := onset
	left := 0
	s.rise = func() {
		if s.now >= next && !s.backlogged() {
			next = s.now + volleyPause
			left = rounds
		}
		act(left > 0)
		left = max(left-1, 0)
	}
}

// smuggle sends twins to all, each behind a decoy that makes it seem needed.
func (s *spy) smuggle(twins ...*dag.Block) {
	targets := s.targets()
	for _, b := range twins {
		s.show(targets, s.decoy(b.Ref()), b)
	}
}

// HoardedChains is silent, and then shows each honest validator a chain of its own.
func HoardedChains(h History) Strategy {
	return Strategy{"hoarded-chains", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		s.volleys(1, func(volley bool) {
			if !volley {
				return
			}
			for _, to := range s.targets() {
				s.show([]dag.Author{to}, s.chain(s.author, 0, s.next(), h)...)
			}
		})
	}}
}

// TwinTrees puts its blocks on trees of its own and an accomplice's twins, which
// double with each round of depth. Without an accomplice a tree is a chain.
func TwinTrees(h History) Strategy {
	return Strategy{"twin-trees", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		gang, place := s.gang()
		pair := slices.Compact([]dag.Author{s.author, gang[(place+1)%len(gang)]})
		var grow func(author dag.Author, r, depth dag.Round) dag.Ref
		grow = func(author dag.Author, r, depth dag.Round) dag.Ref {
			var links []dag.Ref
			if previous := s.cast.PreviousRound(r); depth > 1 && s.quorate(s.cast.PreviousRound(previous)) {
				for _, a := range pair {
					links = append(links, grow(a, previous, depth-1))
				}
			}
			b := s.block(author, r, h.Bytes, links...)
			s.smuggle(b)
			return b.Ref()
		}
		s.volleys(volleyRounds, func(volley bool) {
			if volley {
				grow(s.author, s.next(), h.Depth)
			} else {
				s.show(s.targets(), s.block(s.author, s.next(), 0))
			}
		})
	}}
}

// LaunderedChains has the first of the faulty, which never equivocates, link fresh
// chains of the others' twins. Without an accomplice it links its own.
func LaunderedChains(h History) Strategy {
	return Strategy{"laundered-chains", func(n *node, _ *attack) {
		s := newSpy(n)
		s.mute(nil)
		gang, place := s.gang()
		if place > 0 {
			return // the first signs for it
		}
		s.volleys(volleyRounds, func(volley bool) {
			var links []dag.Ref
			for i := min(1, len(gang)-1); volley && i < len(gang); i++ {
				chain := s.chain(gang[i], 0, s.top, h)
				s.smuggle(chain...)
				links = append(links, tip(chain)...)
			}
			s.show(s.targets(), s.block(s.author, s.next(), 0, links...))
		})
	}}
}

// StuffedLogs cuts one validator off, so that the others need the faulty for a quorum.
// It then stalls them again and again, and whenever they ask it for help answers with
// h.Depth twins, through which the victim must later wade.
func StuffedLogs(h History) Strategy {
	return Strategy{"stuffed-logs", func(n *node, a *attack) {
		s := &stuffer{spy: newSpy(n), history: h}
		n.plan(Outage{Until: onset}) // which leaves rounds empty for bait
		s.squatter = newSquatter(s.spy, s.bait(func() dag.Round { return s.first }))
		a.send = s.filter
		a.receive = s.hear
		s.repeat(tick, func() { s.claim(s.targets()[0], true) })
		s.repeat(stuffingCycle, s.stall)
	}}
}

// The stuffer withholds its blocks for most of each cycle: long enough for the others
// to count as stalled, but not for the gap to be remarkable.
const (
	stuffingCycle = 1800 * time.Millisecond
	stuffingStall = 1600 * time.Millisecond
)

type stuffer struct {
	*spy
	history  History
	squatter *squatter
	first    dag.Round // of its engine's blocks
	latest   *dag.Block
	// withheld is the block whose fetch the decoys divert.
	withheld *dag.Block
	misledAt time.Duration
	opensAt  time.Duration
	asked    map[dag.Author]bool // in this cycle
}

func (s *stuffer) filter(to dag.Author, p packet) {
	b := s.own(p)
	victim := s.targets()[0]
	if b != nil && (s.latest == nil || b.Ref().Round > s.latest.Ref().Round) {
		s.first = cmp.Or(s.first, b.Ref().Round)
		s.latest = b
		if s.now >= max(2*onset, s.misledAt+time.Second) && s.escaped(victim) {
			s.withheld = b
			s.mislead()
		}
	}
	if s.withheld == nil || s.nodes[to].attack != nil || b != nil && to != victim && s.now >= s.opensAt {
		s.network.send(s.node, to, p, 0)
	}
}

// escaped reports whether the victim is not cut off.
func (s *stuffer) escaped(victim dag.Author) bool {
	e := s.nodes[victim].engine
	return s.withheld == nil || e != nil && e.Status().Highest > s.withheld.Ref().Round+2
}

func (s *stuffer) mislead() {
	s.misledAt = s.now
	s.show(s.targets()[:1], s.manyDecoys(s.withheld.Ref(), decoyCount)...)
}

func (s *stuffer) stall() {
	if s.withheld == nil {
		return
	}
	if s.now+stuffingCycle >= s.misledAt+decoyLife {
		s.mislead()
	}
	others := s.targets()[1:]
	s.opensAt = s.now + stuffingStall
	s.asked = make(map[dag.Author]bool)
	s.later(stuffingStall/4, func() {
		for _, to := range others {
			s.claim(to, true)
		}
	})
	s.later(stuffingStall, func() { s.show(others, s.latest) })
}

func (s *stuffer) hear(p packet) bool {
	r, ok := s.request(p)
	switch {
	case !ok || s.nodes[p.from].attack != nil:
		return s.shield(p)
	case r.from == s.targets()[0] || s.asked == nil:
		s.squatter.hear(p)
	case !s.asked[r.from]: // one twin first, which suggests that a stream needs them
		s.asked[r.from] = true
		r.answer(wire.LogEnds, s.twins(1, 0))
	default:
		s.later(s.opensAt-2*tick-s.now, func() { s.stuff(r) })
	}
	return false
}

func (s *stuffer) stuff(r request) {
	if s.backlogged() {
		return
	}
	s.claim(r.from, false)
	perPart := max(s.partBytes()/(s.history.Bytes+64*s.cast.Size()), 1)
	var part uint8
	for left := int(s.history.Depth); left > 0 && part < answerParts-1; left -= perPart {
		r.answer(wire.AskAgain, s.twins(min(left, perPart), s.history.Bytes))
		part++
	}
	r.answer(wire.LogEnds, nil)
}

// twins returns new blocks of recent rounds, whose parents everyone has.
func (s *spy) twins(count, bytes int) (blocks []*dag.Block) {
	for range count {
		if r := s.top - dag.Round(s.rng.Uint64N(uint64(min(s.top, 200))+1)); s.quorate(r) {
			blocks = append(blocks, s.block(s.author, r+s.cast.Overlap(), bytes))
		}
	}
	return blocks
}
