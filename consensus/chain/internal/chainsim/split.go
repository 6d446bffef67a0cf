package chainsim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A split is one attempt to have some honest validators commit a slot that the others skip.
//
// Two sides cannot each have a quorum unless over three fifths are faulty. So all stay on one DAG, and the faulty
// set the two rules of docs/protocol.md against each other. No round has a quorum without them, so they set the pace.
//
//	r    A faulty leader's block comes too late for a few honest validators, the blind.
//	r+1  The other honest ones support it. They are a quorum only with the faulty, who do not.
//	r+2  The first leader is faulty, and links a quorum that has less than weak support. That is the anchor.
//	r+3  All support the anchor. One side gets these votes, and skips the slot by the indirect rule.
//
// The other side first gets twins of the faulty blocks of r+1, which support the leader. It commits the slot by
// the direct rule. From then on each commit has another index there, and so each block has another header.
type split struct {
	*plot
	epoch *format.Epoch
	round dag.Round
	// leader has the slot, and the anchor too.
	leader *host

	// cleared has the blocks from round on that the faulty may sign, with their parents.
	cleared map[seat][]dag.Ref
	// decided has what each host has made of the slot.
	decided map[*host]committer.Outcome
	// The messages of Cores for the hosts of deafened wait in held.
	deafened []*host
	held     []Message
}

// A seat is one validator's place in one round.
type seat struct {
	author dag.Author
	round  dag.Round
}

const (
	// With plotLeaders in turn, the last leader of a round is the first of the round after the next.
	plotLeaders = 3
	// stageTime is how long a split waits for each thing that it needs. That is enough for an engine to starve and accept twins.
	stageTime = 3 * time.Second
)

// forkOrder tries until it has set some of the honest validators of an epoch against the others, and reports whether it has.
// It leaves the two sides walled.
func (p *plot) forkOrder(e *format.Epoch, committers int) bool {
	const attempts = 10
	honest := p.shuffled(slices.DeleteFunc(slices.Clone(p.honest), func(h *host) bool { return !e.Has(h.key) }))
	for range attempts {
		p.split = p.newSplit(e)
		if p.split.prepare(honest) {
			p.committers = honest[:committers]
			p.walled = true
			p.split.divide(honest[committers:])
		}
		p.split.deafen(nil)
		p.split = nil
		if p.within(restTime, func() bool { return p.outcome.orderForked }) {
			return true
		}
		p.committers = nil
		p.walled = false
	}
	return false
}

// newSplit chooses the first fit round of which nobody has signed a block.
func (p *plot) newSplit(e *format.Epoch) *split {
	s := &split{plot: p, epoch: e, cleared: make(map[seat][]dag.Ref), decided: make(map[*host]committer.Outcome)}
	for key := range p.oracle.rounds {
		if key.epoch == e.Number {
			s.round = max(s.round, key.round)
		}
	}
	schedule := committer.NewSchedule(e.Committee)
	for s.round += 2; s.leader == nil || s.leader.fault == nil; {
		s.round++
		s.leader = p.byKey[e.Validators[schedule.Leader(schedule.First(s.round+2))].Key]
	}
	return s
}

// prepare leads the DAG up to the faulty blocks of r+3. Nobody has equivocated by then, so it may fail without harm.
func (s *split) prepare(honest []*host) bool {
	c := s.epoch.Committee
	r := s.round
	spared := int(c.TotalStake() - c.Quorum())
	honest = s.shuffled(honest)
	supporters := honest[:min(len(honest), int(c.Weak())-1+spared)]
	blind := honest[len(supporters):]
	leader := []*host{s.leader}

	if !s.awaitBlocks(r-1, s.faulty) || !s.awaitBlocks(r, honest) {
		return false
	}
	s.deafen(supporters)
	s.clear(r, without(s.faulty, leader), nil)
	if !s.awaitBlocks(r+1, blind) {
		return false
	}
	s.clear(r, leader, nil)
	if !s.awaitBlocks(r, s.faulty) {
		return false
	}
	s.pass(plotDelay)
	s.deafen(nil)
	if !s.awaitBlocks(r+1, honest) {
		return false
	}
	s.clear(r+1, s.faulty, leader)
	if !s.awaitBlocks(r+1, s.faulty) || !s.awaitBlocks(r+2, honest) {
		return false
	}
	s.clear(r+2, leader, supporters[:spared])
	// The round gets no quorum without the anchor, so even one that shuns its author supports it.
	others := without(s.faulty, leader)
	needed := int(c.Quorum()) - len(honest) - 1
	s.clear(r+2, others[:needed], nil)
	if !s.awaitBlocks(r+3, honest) {
		return false
	}
	s.clear(r+2, others, nil)
	return s.awaitBlocks(r+2, s.faulty)
}

// divide has some honest validators skip the slot, and then the committers commit it.
func (s *split) divide(skippers []*host) {
	s.deafen(s.committers)
	s.clear(s.round+3, s.faulty, nil)
	if !s.within(stageTime, func() bool { return s.haveDecided(skippers, committer.Skip) }) {
		return
	}
	twins := s.signTwins()
	done := func() bool { return s.haveDecided(s.committers, committer.Commit) }
	// A validator that restarts loses the twins that it has not accepted yet.
	for end := s.now + stageTime; s.now < end && s.err == nil && !done(); {
		s.show(twins)
		s.pass(plotDelay)
	}
}

func (s *split) noteDecisions(c *core, decisions []committer.Decision) {
	for _, d := range decisions {
		if c.epoch.Number == s.epoch.Number && d.Slot.Round == s.round && d.Leader == s.author(s.leader) {
			s.decided[c.process.host] = d.Outcome
		}
	}
}

func (s *split) haveDecided(hosts []*host, outcome committer.Outcome) bool {
	return !slices.ContainsFunc(hosts, func(h *host) bool { return s.decided[h] != outcome })
}

// signTwins returns blocks of r+1 that support the leader.
func (s *split) signTwins() (twins []*dag.Block) {
	for _, h := range s.faulty {
		draft := dag.Draft{Author: s.author(h), Round: s.round + 1, Time: dag.Time(s.clock().UnixNano()), Parents: s.parents(s.round+1, h, nil)}
		twin, err := draft.Sign(s.epoch.Committee, h.signer)
		if err != nil {
			s.fail(ErrHalted, "host %d: %v", h.number, err)
			return nil
		}
		twins = append(twins, twin)
	}
	return twins
}

// show gives some blocks to the committers, each from its author.
func (s *split) show(blocks []*dag.Block) {
	for _, h := range s.committers {
		for _, b := range blocks {
			if h.process != nil && h.process.core != nil {
				h.process.core.receive(s.epoch.Validators[b.Ref().Author].Key, b.Bytes())
			}
		}
	}
}

func (s *split) author(h *host) dag.Author {
	author, _ := s.epoch.Committee.Author(h.key)
	return author
}

// block returns a host's of a round, once that has reached anybody.
func (s *split) block(r dag.Round, h *host) (_ dag.Ref, found bool) {
	digest, found := s.oracle.rounds[roundKey{epoch: s.epoch.Number, author: s.author(h), round: r}]
	return dag.Ref{Author: s.author(h), Round: r, Digest: digest}, found
}

func (s *split) awaitBlocks(r dag.Round, hosts []*host) bool {
	lacks := func(h *host) bool {
		_, found := s.block(r, h)
		return !found
	}
	return s.within(stageTime, func() bool { return !slices.ContainsFunc(hosts, lacks) })
}

// parents returns, for a host's block of a round, all those of the round before but for some authors'. If it is one of those, it links its own block before that.
func (s *split) parents(r dag.Round, h *host, omitted []*host) []dag.Ref {
	own, _ := s.block(r-1, h)
	if slices.Contains(omitted, h) {
		own, _ = s.block(r-2, h)
	}
	parents := []dag.Ref{own}
	for _, v := range s.epoch.Validators {
		other := s.byKey[v.Key]
		if ref, found := s.block(r-1, other); found && other != h && !slices.Contains(omitted, other) {
			parents = append(parents, ref)
		}
	}
	return parents
}

// clear lets some of the faulty sign a round.
func (s *split) clear(r dag.Round, hosts, omitted []*host) {
	for _, h := range hosts {
		s.cleared[seat{author: s.author(h), round: r}] = s.parents(r, h, omitted)
	}
}

func (s *split) stalls(e *format.Epoch, draft dag.Draft) bool {
	return e.Number == s.epoch.Number && draft.Round >= s.round && s.cleared[seat{author: draft.Author, round: draft.Round}] == nil
}

func (s *split) relink(draft *dag.Draft) {
	if parents := s.cleared[seat{author: draft.Author, round: draft.Round}]; parents != nil {
		draft.Parents = parents
	}
}

// deafen delivers what was held back, the leader's first, and from now on holds back what is for some hosts.
func (s *split) deafen(hosts []*host) {
	held := s.held
	s.held = nil
	s.deafened = hosts
	for _, first := range []bool{true, false} {
		for _, m := range held {
			if (m.From == s.leader.number) == first {
				s.hosts[m.To].receive(m)
			}
		}
	}
}

// holdsBack takes a message of a Core. It also swallows the reports of the faulty, which would have the leader shunned for being late.
func (s *split) holdsBack(m Message) bool {
	if from := s.hosts[m.From]; from.fault != nil {
		decoder := wire.Decoder{Committee: s.epoch.Committee, Verified: func(dag.Header) bool { return true }}
		message, _ := decoder.Decode(s.author(from), m.Bytes)
		if _, isReport := message.(wire.Report); isReport {
			return true
		}
	}
	deaf := slices.Contains(s.deafened, s.hosts[m.To])
	if deaf {
		s.held = append(s.held, m)
	}
	return deaf
}

func without(hosts, others []*host) []*host {
	return slices.DeleteFunc(slices.Clone(hosts), func(h *host) bool { return slices.Contains(others, h) })
}
