package sim

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A request is a peer's wish to catch up. This is all that strategies know of how
// that is asked and answered.
type request struct {
	from  dag.Author
	id    wire.RequestID
	after wire.Index
	// answer sends a listing of some blocks, and the blocks before they are asked for.
	answer func(sequel wire.Sequel, blocks []*dag.Block)
}

// answerParts is how many answers a strategy gives to one request at most.
const answerParts = 8

func (n *node) request(p packet) (request, bool) {
	m, asked := p.message.(wire.ListRequest)
	if !asked {
		return request{}, false
	}
	answer := func(sequel wire.Sequel, blocks []*dag.Block) {
		listing := wire.Listing{ID: m.ID, Sequel: sequel}
		for _, b := range blocks[:min(len(blocks), wire.MaxItems)] {
			listing.Items = append(listing.Items, wire.Item{Ref: b.Ref(), Size: len(b.Bytes())})
		}
		n.post(p.from, listing)
		n.post(p.from, wire.Bundle{Blocks: blocks})
	}
	return request{p.from, m.ID, m.After, answer}, true
}

// A squatter keeps those who ask it waiting, by sending each part just before their
// deadline. It finds that by trial: slower after an answer that was waited out, and
// faster after one that was not.
type squatter struct {
	*spy
	supply func(request) []*dag.Block
	askers []asker // by author
}

type asker struct {
	run      *engine.Engine // a restart resets its deadlines
	requests int
	pace     time.Duration
	waiting  bool // for more parts
}

func newSquatter(s *spy, supply func(request) []*dag.Block) *squatter {
	return &squatter{spy: s, supply: supply, askers: make([]asker, s.cast.Size())}
}

// hear answers p if it is a request.
func (s *squatter) hear(p packet) {
	r, ok := s.request(p)
	if !ok {
		return
	}
	a := &s.askers[r.from]
	switch {
	case a.run != s.nodes[r.from].engine:
		a.run = s.nodes[r.from].engine
		a.pace = 3 * s.Engine.RetryInterval
	case a.waiting:
		a.pace = max(a.pace/2, time.Millisecond)
	default:
		a.pace = min(2*a.pace, time.Minute)
	}
	a.requests++
	a.waiting = true
	current := a.requests
	const parts = answerParts - 1 // the last never comes, so the deadline passes once more
	for part := range uint8(parts) {
		s.later(time.Duration(part+1)*a.pace, func() {
			if a.requests == current {
				a.waiting = part < parts-1
				r.answer(wire.AskAgain, s.supply(r))
			}
		})
	}
}

// bait returns a supply of valid blocks that are new to the asker and of no use to it.
// They are of old rounds below ceiling, one each, so that they are no equivocation.
func (s *spy) bait(ceiling func() dag.Round) func(request) []*dag.Block {
	var blocks []*dag.Block
	var last dag.Round
	given := make([]int, s.cast.Size())
	answered := make([]wire.RequestID, s.cast.Size())
	return func(r request) []*dag.Block {
		if answered[r.from] == r.id {
			return nil // they are scarce, and one makes an answer seem useful
		}
		answered[r.from] = r.id
		for given[r.from] == len(blocks) && last+1 < ceiling() {
			last++
			if s.quorate(s.cast.PreviousRound(last)) {
				blocks = append(blocks, s.block(s.author, last, 0))
			}
		}
		if given[r.from] == len(blocks) {
			return nil
		}
		given[r.from]++
		return blocks[given[r.from]-1:][:1]
	}
}
