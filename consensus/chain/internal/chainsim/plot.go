package chainsim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A plot is a world in which more validators are faulty than the order tolerates, and control the network.
//
// They fork the order as split.go explains, and answer each honest vote with their own for the same header.
// Their hosts are otherwise real ones, on the side that has skipped the slot.
type plot struct {
	*World
	// faulty are always validators. So are all of honest but one, which is spare.
	faulty, honest []*host
	spare          *host
	// committers are on the side that commits the slot. All other hosts are on the side that skips it.
	committers []*host
	// walled is set while the mesh carries nothing from one side to the other.
	walled bool
	// snubs is set if the faulty keep the votes of the committers, and do not answer them. No host then stores a header of that side.
	snubs bool
	// split is nil unless an attempt to fork the order is under way.
	split *split

	archive        archive
	signed, strong *audience
	// leaders has that of each commit, from the first honest host to read it.
	leaders map[commitKey]dag.Ref
	outcome outcome
}

// A commitKey names an epoch by its origin, since two may have one number.
type commitKey struct {
	origin crypto.Digest
	index  consensus.Index
}

// An outcome is what a plot has done to the honest hosts.
type outcome struct {
	// orderForked is set once the engines of two have made different commits.
	orderForked bool
	// forks has, by host, the error of each that has stopped with the proof of a fork. halts counts the stops without one.
	forks map[int]*format.ForkError
	halts int
	// These count the restarts that were forced on them, and the attempts to take one to the other side.
	restarts, moves int
}

const (
	// plotDelay is long, so that a second takes few rounds.
	plotDelay = 60 * time.Millisecond
	// plotInterval is the time between two blocks, two transactions, and two polls of a client.
	plotInterval = 400 * time.Millisecond
)

// newPlot starts some validators of equal stake, of which some are faulty, and a spare host. They are under load from then on.
func newPlot(seed uint64, validators, faulty int) (*plot, error) {
	genesis := chaintest.Genesis(validators)
	genesis.Format = format.Format2
	genesis.Interval = plotInterval
	genesis.EpochLength = 1
	genesis.Window = 16
	genesis.Params.Schedule = dag.RoundRobin
	genesis.Params.Leaders = plotLeaders
	w, err := New(Config{Seed: seed, Genesis: genesis, Hosts: validators + 1, Delay: plotDelay})
	if err != nil {
		return nil, err
	}
	p := &plot{
		World:   w,
		spare:   w.hosts[validators],
		archive: archive{byDigest: make(map[crypto.Digest]*exhibit)},
		signed:  newAudience(w, false),
		strong:  newAudience(w, true),
		leaders: make(map[commitKey]dag.Ref),
		outcome: outcome{forks: make(map[int]*format.ForkError)},
	}
	w.plot = p
	shuffled := p.shuffled(w.hosts[:validators])
	p.faulty = shuffled[:faulty]
	p.honest = slices.Concat(shuffled[faulty:], []*host{p.spare})
	for _, h := range p.faulty {
		w.Corrupt(h.number, p.fault())
	}
	for _, h := range w.hosts {
		h.deaf = p.intercepts
		h.start()
	}
	w.Every(plotInterval, func() {
		w.Submit(p.pick(p.honest).number, fmt.Sprint("at ", w.now))
		p.signed.poll()
		p.strong.poll()
	})
	return p, nil
}

func (p *plot) commits(h *host) bool { return slices.Contains(p.committers, h) }

func (p *plot) pick(hosts []*host) *host { return hosts[p.random.IntN(len(hosts))] }

func (p *plot) shuffled(hosts []*host) []*host {
	hosts = slices.Clone(hosts)
	p.random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	return hosts
}

func (p *plot) fault() Fault {
	return Fault{
		SharesKey: true,
		Receive:   p.answerVote,
		Stalls:    func(e *format.Epoch, draft dag.Draft) bool { return p.split != nil && p.split.stalls(e, draft) },
		Draft: func(draft *dag.Draft) {
			if p.split != nil {
				p.split.relink(draft)
			}
		},
		Send: func(m Message) {
			if _, isVote := voteIn(m); !isVote || p.hosts[m.To].fault != nil {
				p.Inject(m)
			}
		},
	}
}

func voteIn(m Message) (_ mesh.HeaderSignature, found bool) {
	if m.Channel != mesh.Channel {
		return mesh.HeaderSignature{}, false
	}
	vote, err := mesh.DecodeHeaderSignature(m.Bytes)
	return vote, err == nil
}

// answerVote takes a message for a faulty host.
func (p *plot) answerVote(m Message) {
	vote, isVote := voteIn(m)
	voter := p.hosts[m.From]
	if !isVote || voter.fault != nil {
		return
	}
	x := p.archive.byDigest[vote.Header]
	x.add(voter.key, vote.Signature)
	if !p.snubs || !p.commits(voter) {
		p.Inject(Message{Channel: mesh.Channel, From: m.To, To: m.From, Bytes: x.voteOf(p.hosts[m.To]).Encode()})
	}
}

// intercepts reports whether a message does not reach its host now.
func (p *plot) intercepts(m Message) bool {
	from, to := p.hosts[m.From], p.hosts[m.To]
	if m.Channel != mesh.Channel {
		return p.split != nil && p.split.holdsBack(m)
	}
	_, isVote := voteIn(m)
	crosses := p.commits(from) != p.commits(to)
	return p.walled && crosses && (!isVote || from.fault == nil)
}

// committed takes the leader of a commit that a host has read from its Core.
func (p *plot) committed(c *core, index consensus.Index, leader dag.Ref) {
	if c.process.fault != nil {
		return
	}
	key := commitKey{origin: c.epoch.Origin, index: index}
	if first, found := p.leaders[key]; !found {
		p.leaders[key] = leader
	} else if first != leader {
		p.outcome.orderForked = true
	}
}

// halted takes the error with which an honest host has stopped after the order was forked. That must be because it has met the other side.
func (p *plot) halted(h *host, err error) {
	fork, found := errors.AsType[*format.ForkError](err)
	switch {
	case found:
		p.outcome.forks[h.number] = fork
	case errors.Is(err, format.ErrDiverged) || strings.Contains(err.Error(), "than is tolerated") || strings.Contains(err.Error(), "signed a fork"):
		p.outcome.halts++
	default:
		p.fail(ErrHalted, "host %d: %v", h.number, err)
	}
}

// within lets time go by until something holds, and reports whether it did before a limit.
func (p *plot) within(limit time.Duration, holds func() bool) bool {
	for end := p.now + limit; !holds(); {
		if p.now >= end || p.Run(pollInterval) != nil {
			return false
		}
	}
	return true
}

// pass lets some time go by. A check that fails meanwhile is in the error of [plot.conclude].
func (p *plot) pass(d time.Duration) { _ = p.Run(d) }

// conclude lets the faulty sign every header, and show clients all that they have.
func (p *plot) conclude() error {
	for _, x := range p.archive.all {
		for _, h := range p.faulty {
			x.voteOf(h)
		}
	}
	p.signed.hearForgers(&p.archive)
	p.strong.hearForgers(&p.archive)
	return p.err
}
