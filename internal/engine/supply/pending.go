package supply

import (
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// pending knows the blocks that are outside the DAG, and which of them wait for which. The lanes own these blocks.
// A node exists only while some lane holds its block, holds a child of it, or has asked for it.
type pending struct {
	graph *order.Graph
	nodes map[dag.Round]map[dag.Ref]*node
	// ready are nodes that were complete when added, and may now be able to enter.
	ready []*node
	// walks counts the walks over the nodes.
	walks uint64
}

type node struct {
	ref      dag.Ref
	block    *dag.Block // nil unless it is held
	holders  []*lane
	children []*node // the held blocks that have it as a parent
	// parents are those that the DAG lacked when the block came. Any of them may be resolved since.
	parents  []*node
	resolved bool
	// missing counts the parents that are neither in the DAG nor complete.
	missing int

	askers []*lane // whose open requests name it
	walk   uint64  // the last walk that reached it
}

// complete reports whether the block and all of its history are at hand.
func (n *node) complete() bool { return n.block != nil && n.missing == 0 }

func (p *pending) find(ref dag.Ref) *node { return p.nodes[ref.Round][ref] }

func (p *pending) holds(ref dag.Ref) bool {
	n := p.find(ref)
	return n != nil && n.block != nil
}

func (p *pending) isComplete(ref dag.Ref) bool {
	n := p.find(ref)
	return n != nil && n.complete()
}

// node returns the node of a block that the DAG lacks.
func (p *pending) node(ref dag.Ref) *node {
	n := p.find(ref)
	if n == nil {
		if p.nodes[ref.Round] == nil {
			p.nodes[ref.Round] = make(map[dag.Ref]*node)
		}
		n = &node{ref: ref}
		p.nodes[ref.Round][ref] = n
	}
	return n
}

func (p *pending) forget(n *node) {
	if p.find(n.ref) != n {
		return
	}
	delete(p.nodes[n.ref.Round], n.ref)
	if len(p.nodes[n.ref.Round]) == 0 {
		delete(p.nodes, n.ref.Round)
	}
}

func (p *pending) forgetIfUnused(n *node) {
	if n.block == nil && len(n.children) == 0 && len(n.askers) == 0 {
		p.forget(n)
	}
}

// fill gives a node its block.
func (p *pending) fill(n *node, b *dag.Block) {
	n.block = b
	n.missing = 0
	for _, ref := range b.Parents() {
		if p.graph.Lacks(ref) {
			parent := p.node(ref)
			parent.children = append(parent.children, n)
			n.parents = append(n.parents, parent)
			if !parent.complete() {
				n.missing++
			}
		}
	}
	if n.complete() {
		p.ready = append(p.ready, n)
		p.tellChildren(n, -1)
	}
}

// empty takes a node's block away.
func (p *pending) empty(n *node) {
	for _, parent := range n.parents {
		if !parent.resolved {
			parent.children = without(parent.children, n)
			p.forgetIfUnused(parent)
		}
	}
	n.block = nil
	n.parents = nil
	n.holders = nil
}

// release ends one lane's hold of a block that has not entered.
func (p *pending) release(n *node, l *lane) {
	n.holders = without(n.holders, l)
	if len(n.holders) > 0 {
		return
	}
	if n.complete() {
		p.tellChildren(n, +1)
	}
	p.empty(n)
	p.forgetIfUnused(n)
}

// tellChildren adds change to the count of missing parents in each child of n. It does the same for the children of
// each block that thereby becomes complete, or stops being complete.
func (p *pending) tellChildren(n *node, change int) {
	for changed := []*node{n}; len(changed) > 0; changed = changed[1:] {
		for _, child := range changed[0].children {
			was := child.complete()
			child.missing += change
			if child.complete() == was {
				continue
			}
			changed = append(changed, child)
			if !was {
				p.ready = append(p.ready, child)
			}
		}
	}
}

// resolve notes that the DAG no longer lacks the block of n.
func (p *pending) resolve(n *node) {
	if n.complete() {
		p.ready = append(p.ready, n.children...)
	} else {
		p.tellChildren(n, -1)
	}
	for _, l := range n.holders {
		l.waiting.remove(n)
	}
	if n.block != nil {
		p.empty(n)
	}
	n.resolved = true
	n.children = nil
	p.forget(n)
}

// prune resolves the rounds above from, up to the horizon.
func (p *pending) prune(from dag.Round) {
	for r := from + 1; r <= p.graph.Horizon() && len(p.nodes) > 0; r++ {
		if p.nodes[r] == nil {
			continue
		}
		for _, ref := range slices.SortedFunc(maps.Keys(p.nodes[r]), dag.Ref.Compare) {
			if n := p.find(ref); n != nil {
				p.resolve(n)
			}
		}
	}
}

// next returns a block that may enter the DAG together with all that it waits for, or nil. The block is no twin,
// and its first parent is in the DAG. So an equivocator gets no more twins into the DAG than other authors have
// referenced.
func (p *pending) next() *node {
	for len(p.ready) > 0 {
		n := p.ready[0]
		p.ready[0] = nil // frees the node
		p.ready = p.ready[1:]
		if n.complete() && !p.graph.IsTwin(n.ref) && !p.graph.Lacks(n.block.Parents()[0]) {
			return n
		}
	}
	return nil
}

// history returns a complete block and all the blocks that it waits for, parents first. It returns nil if the block
// waits for more than limit blocks.
func (p *pending) history(top *node, limit int) []*dag.Block {
	p.walks++
	reached := []*node{top}
	for i := 0; i < len(reached); i++ {
		for _, n := range reached[i].parents {
			if !n.resolved && n.walk != p.walks {
				n.walk = p.walks
				reached = append(reached, n)
			}
		}
		if len(reached) > limit+1 {
			return nil
		}
	}
	blocks := make([]*dag.Block, len(reached))
	for i, n := range reached {
		blocks[i] = n.block
	}
	slices.SortFunc(blocks, func(a, b *dag.Block) int { return a.Ref().Compare(b.Ref()) })
	return blocks
}

// missingBeneath returns the absent blocks in the history of some held blocks. It gives up, and returns false, if
// it would have to visit more than limit blocks to find them.
func (p *pending) missingBeneath(tops []ancestor, limit int) (missing []ancestor, few bool) {
	p.walks++
	for _, top := range tops {
		top.walk = p.walks
	}
	reached := tops
	for i := 0; i < len(reached); i++ {
		at := reached[i]
		if at.block == nil {
			missing = append(missing, at)
			continue
		}
		for _, n := range at.parents {
			if !n.resolved && n.walk != p.walks && !n.complete() {
				n.walk = p.walks
				reached = append(reached, ancestor{node: n, since: at.since})
			}
		}
		if len(reached) > limit {
			return nil, false
		}
	}
	return missing, true
}

func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
