package sim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const (
	// onset is when stalls begin, so that there is some history to build on.
	onset = time.Second
	// tick is how often they act.
	tick = 100 * time.Millisecond
	// farRound is beyond any run, so a block there never enters a DAG.
	farRound dag.Round = 1 << 30
)

// A spy is a faulty node that makes blocks without its engine. It overhears every
// honest block, so it does not depend on whom the honest choose to send to.
type spy struct {
	*node
	rounds map[dag.Round][]dag.Ref // the honest blocks
	top    dag.Round               // the highest round in which they are a quorum
	// rise, if set, is called when top has risen.
	rise func()

	nonces  []wire.Nonce // by peer, as last heard
	decoys  dag.Round    // how many it has made
	padding []byte
}

func newSpy(n *node) *spy {
	s := &spy{
		node: n, rounds: make(map[dag.Round][]dag.Ref), nonces: make([]wire.Nonce, n.cast.Size()),
		padding: make([]byte, n.cast.Params().MaxTransactionBytes),
	}
	n.spies = append(n.spies, s)
	return s
}

// mute cuts the engine off, so that only the strategy speaks.
func (s *spy) mute(hear func(packet)) {
	s.attack.send = func(dag.Author, packet) {}
	s.attack.receive = func(p packet) bool {
		s.noteNonce(p)
		if hear != nil {
			hear(p)
		}
		return false
	}
}

// shield lets the engine hear p, but not of the blocks forged with its key, which
// would make it skip their rounds. It is a receive hook.
func (s *spy) shield(p packet) bool {
	s.noteNonce(p)
	m, ok := p.message.(wire.Status)
	if !ok || m.Newest == (dag.Header{}) {
		return true
	}
	m.Newest = dag.Header{}
	s.receive(packet{from: p.from, message: m})
	return false
}

func (s *spy) noteNonce(p packet) {
	if m, ok := p.message.(wire.Status); ok {
		s.nonces[p.from] = m.Nonce
	}
}

func (s *spy) overhear(ref dag.Ref) {
	s.at(s.now+s.Network.Delay(s.rng, ref.Author, s.author), func() {
		s.rounds[ref.Round] = append(s.rounds[ref.Round], ref)
		if ref.Round > s.top && s.quorate(ref.Round) {
			s.top = ref.Round
			if s.rise != nil && s.engine != nil {
				s.rise()
			}
		}
	})
}

// next returns the highest round that the honest blocks can bear.
func (s *spy) next() dag.Round { return s.top + s.cast.Overlap() }

func (s *spy) quorate(r dag.Round) bool {
	var stake dag.Stake
	for _, ref := range s.rounds[r] {
		stake += s.cast.Stake(ref.Author)
	}
	return stake >= s.cast.Quorum()
}

// repeat runs do every d from the onset, while the node is up.
func (s *spy) repeat(d time.Duration, do func()) {
	s.every(d, func() {
		if s.now >= onset && s.engine != nil {
			do()
		}
	})
}

// targets returns the honest validators, the heaviest first: the one that a quorum
// can least do without.
func (s *spy) targets() (authors []dag.Author) {
	for _, n := range s.honest() {
		authors = append(authors, n.author)
	}
	slices.SortStableFunc(authors, func(a, b dag.Author) int { return int(s.cast.Stake(b)) - int(s.cast.Stake(a)) })
	return authors
}

// gang returns the faulty that follow the node's own strategy, and its place among them.
func (s *spy) gang() (members []dag.Author, place int) {
	own := s.Byzantine[slices.IndexFunc(s.Byzantine, func(a Adversary) bool { return a.Author == s.author })]
	for _, a := range s.Byzantine {
		if a.Strategy.Name == own.Strategy.Name {
			members = append(members, a.Author)
		}
	}
	return members, slices.Index(members, s.author)
}

// show sends each block to each of the validators.
func (s *spy) show(to []dag.Author, blocks ...*dag.Block) {
	for _, b := range blocks {
		p := packet{from: s.author, bytes: b.Bytes(), message: wire.Block{Block: b}}
		for _, a := range to {
			s.network.send(s.node, a, p, 0)
		}
	}
}

// claim tells a validator that the node is far ahead, or else that it has nothing. To every
// other validator its nonce stands still, as if its clock did.
func (s *spy) claim(to dag.Author, ahead bool) {
	m := wire.Status{Fingerprint: s.cast.Fingerprint(), Nonce: 1, Echo: s.nonces[to], Accepted: farRound}
	if to%2 == 0 {
		m.Nonce += wire.Nonce(s.now)
	}
	if ahead {
		m.Index = wire.Index(farRound)
		m.Round = farRound
	}
	s.post(to, m)
}

// backlogged reports whether earlier blocks still wait for the node's own uplink.
func (s *spy) backlogged() bool {
	if s.uplink == nil {
		return s.busyUntil > s.now+tick
	}
	return slices.ContainsFunc(s.uplink.flows, func(f *flow) bool { return f.rate > 0 && f.bytes > 1<<20 })
}
