package engine

import (
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// pending holds blocks that cannot enter the DAG yet: those that lack parents, and
// twins that nobody needs. Each is charged to the peer that sent it, so a peer
// can crowd out only its own.
//
// A twin is needed if another author's block, or a needed block, has it as a
// parent. One equivocator therefore gets no more twins into the DAG than honest
// validators have linked.
type pending struct {
	graph   *order.Graph
	fetcher *fetcher
	share   int // bytes for each peer

	blocks map[dag.Ref]*held
	wants  map[dag.Round]map[dag.Ref]*want
	peers  []holdings
	ready  []*held // to be looked at by next
}

type holdings struct {
	blocks []*held // oldest first
	bytes  int
}

type held struct {
	block   *dag.Block
	from    dag.Author
	since   time.Time
	missing int // parents that the DAG lacks
	needed  bool
}

// A want is a block that the DAG lacks and that held blocks wait for.
type want struct {
	ref      dag.Ref
	children []*held // never empty
	needed   bool
	fetch    fetchState
}

// cost covers the block, a want for each parent, and enough more to keep a peer's
// list short.
func (h *held) cost() int { return heldCost(len(h.block.Bytes()), len(h.block.Parents())) }

func heldCost(size, parents int) int { return size + 320*parents + 8<<10 }

func newPending(l *order.Graph, f *fetcher, totalBytes int) *pending {
	c := l.Committee()
	largest := heldCost(c.Params().MaxPayloadBytes+64*c.Size(), c.Size())
	return &pending{
		graph: l, fetcher: f, share: max(totalBytes/c.Size(), 2*largest), peers: make([]holdings, c.Size()),
		blocks: make(map[dag.Ref]*held), wants: make(map[dag.Round]map[dag.Ref]*want),
	}
}

// offer takes a block that the DAG lacks. The caller then drains next.
func (p *pending) offer(now time.Time, from dag.Author, b *dag.Block, needed bool) {
	ref := b.Ref()
	awaited := p.wants[ref.Round][ref]
	h := p.blocks[ref]
	if h == nil {
		h = &held{block: b, from: from, since: now}
		p.blocks[ref] = h
		p.charge(h)
		// If b had to be fetched, its parents are not on their way either.
		p.awaitParents(now, h, awaited != nil && awaited.fetch.attempts > 0)
	} else if from == ref.Author && h.from != from {
		// Whoever relayed it must not be able to have it evicted.
		p.discharge(h)
		h.from = from
		p.charge(h)
	}
	if needed || awaited != nil && awaited.needed {
		p.need(ref)
	}
	if h.missing == 0 {
		p.ready = append(p.ready, h)
	}
}

func (p *pending) awaitParents(now time.Time, h *held, urgent bool) {
	for _, parent := range h.block.Parents() {
		if !p.graph.Lacks(parent) {
			continue
		}
		w := p.wants[parent.Round][parent]
		if w == nil {
			w = &want{ref: parent}
			if p.wants[parent.Round] == nil {
				p.wants[parent.Round] = make(map[dag.Ref]*want)
			}
			p.wants[parent.Round][parent] = w
			p.fetcher.add(now, w, urgent)
		}
		w.children = append(w.children, h)
		h.missing++
		if parent.Author != h.block.Ref().Author {
			p.need(parent)
		}
	}
}

// need marks ref as needed, and its author's earlier blocks that it waits for.
func (p *pending) need(ref dag.Ref) {
	for {
		if w := p.wants[ref.Round][ref]; w != nil {
			w.needed = true
		}
		h := p.blocks[ref]
		if h == nil || h.needed {
			return
		}
		if h.needed = true; h.missing == 0 {
			p.ready = append(p.ready, h)
		}
		ref = h.block.Parents()[0]
	}
}

// next removes and returns a block that may enter the DAG, or nil. The caller
// adds it and calls resolve.
func (p *pending) next() *dag.Block {
	for len(p.ready) > 0 {
		h := p.ready[0]
		p.ready[0], p.ready = nil, p.ready[1:]
		switch ref := h.block.Ref(); {
		case p.blocks[ref] != h:
		case !p.graph.Lacks(ref):
			p.drop(h)
		case h.needed || !p.graph.IsTwin(ref):
			p.drop(h)
			return h.block
		}
	}
	return nil
}

// resolve notes that the DAG no longer lacks ref.
func (p *pending) resolve(ref dag.Ref) {
	w := p.wants[ref.Round][ref]
	if w == nil {
		return
	}
	p.forget(w)
	for _, h := range w.children {
		if h.missing--; h.missing == 0 {
			p.ready = append(p.ready, h)
		}
	}
}

// pruned resolves the wants of the rounds above from, up to the new horizon.
func (p *pending) pruned(from dag.Round) {
	for r := from + 1; r <= p.graph.Horizon(); r++ {
		if round := p.wants[r]; round != nil {
			for _, ref := range slices.SortedFunc(maps.Keys(round), dag.Ref.Compare) {
				p.resolve(ref)
			}
		}
	}
}

func (p *pending) forget(w *want) {
	p.fetcher.remove(w)
	if delete(p.wants[w.ref.Round], w.ref); len(p.wants[w.ref.Round]) == 0 {
		delete(p.wants, w.ref.Round)
	}
}

func (p *pending) charge(h *held) {
	peer := &p.peers[h.from]
	peer.blocks, peer.bytes = append(peer.blocks, h), peer.bytes+h.cost()
}

func (p *pending) discharge(h *held) {
	peer := &p.peers[h.from]
	i := slices.Index(peer.blocks, h)
	peer.blocks, peer.bytes = slices.Delete(peer.blocks, i, i+1), peer.bytes-h.cost()
}

func (p *pending) drop(h *held) {
	delete(p.blocks, h.block.Ref())
	p.discharge(h)
	if h.missing == 0 {
		return
	}
	for _, parent := range h.block.Parents() {
		if w := p.wants[parent.Round][parent]; w != nil {
			if w.children = slices.DeleteFunc(w.children, func(child *held) bool { return child == h }); len(w.children) == 0 {
				p.forget(w)
			}
		}
	}
}

// evict brings a peer back within its share. Spare twins go first, oldest first,
// and then the blocks that are furthest from being accepted.
func (p *pending) evict(from dag.Author) {
	for peer := &p.peers[from]; peer.bytes > p.share; {
		victim := peer.blocks[0]
		for _, h := range peer.blocks {
			if h.missing == 0 {
				victim = h
				break
			}
			if h.block.Ref().Round >= victim.block.Ref().Round {
				victim = h
			}
		}
		p.drop(victim)
	}
}

// expire drops the blocks held since before cutoff, which ends their fetches.
func (p *pending) expire(cutoff time.Time) {
	for i := range p.peers {
		for _, h := range slices.Clone(p.peers[i].blocks) {
			if h.since.Before(cutoff) {
				p.drop(h)
			}
		}
	}
}

// fetchReach is how far above the DAG a block is still fetched by name. Walking
// down from further up is slower than catching up.
const fetchReach = 32

// worthFetching reports whether receiving w would help now.
func (p *pending) worthFetching(w *want) bool {
	return p.blocks[w.ref] == nil && w.ref.Round <= p.graph.Highest()+fetchReach &&
		(w.needed || !p.graph.IsTwin(w.ref))
}

func (p *pending) bytes() (total int) {
	for _, peer := range p.peers {
		total += peer.bytes
	}
	return total
}
