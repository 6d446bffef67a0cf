package author

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Gate holds own blocks back from the peers, and commits back from the application, until they are durable.
// Inside the engine they take effect at once. A crash leaves a prefix of the log, so everything that they depend on
// is durable too when they leave.
type Gate struct {
	durable wire.Position
	// These are the last commit and the last own block that the gate has let through.
	committed wire.Index
	signed    dag.Round

	commits []loggedCommit // not yet durable, oldest first
	own     []loggedBlock  // not yet durable, oldest first
}

type loggedCommit struct {
	position wire.Position
	index    wire.Index
}

type loggedBlock struct {
	position wire.Position
	block    *dag.Block
}

// NewGate returns the gate of a log that is durable up to end.
func NewGate(end wire.Position, committed wire.Index, signed dag.Round) Gate {
	return Gate{durable: end, committed: committed, signed: signed}
}

// KeepCommit holds a commit back until the record at position is durable.
func (g *Gate) KeepCommit(index wire.Index, position wire.Position) {
	g.commits = append(g.commits, loggedCommit{position, index})
}

// KeepBlock holds an own block back until the record at position is durable.
func (g *Gate) KeepBlock(b *dag.Block, position wire.Position) {
	g.own = append(g.own, loggedBlock{position, b})
}

// Adopt notes that a peer has an own block of round r that this log never had.
func (g *Gate) Adopt(r dag.Round) { g.signed = r }

// Synced notes that the records before end are durable, and returns the own
// blocks that may now be sent.
func (g *Gate) Synced(end wire.Position) (blocks []*dag.Block) {
	g.durable = max(g.durable, end)
	for len(g.commits) > 0 && g.commits[0].position < g.durable {
		g.committed = g.commits[0].index
		g.commits = g.commits[1:]
	}
	for len(g.own) > 0 && g.own[0].position < g.durable {
		b := g.own[0].block
		blocks = append(blocks, b)
		g.signed = max(g.signed, b.Ref().Round)
		g.own[0] = loggedBlock{} // frees the block
		g.own = g.own[1:]
	}
	return blocks
}

// Servable returns the end of the records that peers may be sent, in a log that
// ends at next.
func (g *Gate) Servable(next wire.Position) wire.Position {
	if len(g.own) > 0 {
		return g.own[0].position
	}
	return next
}

// Durable returns the end of the durable records.
func (g *Gate) Durable() wire.Position { return g.durable }

// Committed returns the last durable commit.
func (g *Gate) Committed() wire.Index { return g.committed }

// Signed returns the round of the last own block that has left, or may leave.
func (g *Gate) Signed() dag.Round { return g.signed }

// Unsynced returns how many own blocks are held back.
func (g *Gate) Unsynced() int { return len(g.own) }

// Check returns the first invariant of the gate that does not hold, or nil. The log ends at
// next, and has the commits up to committed.
func (g *Gate) Check(next wire.Position, committed wire.Index) error {
	newest := g.committed
	if len(g.commits) > 0 {
		newest = g.commits[len(g.commits)-1].index
	}
	switch {
	case g.durable > next:
		return fmt.Errorf("the log is durable up to %d, but ends at %d", g.durable, next)
	case newest != committed:
		return fmt.Errorf("the gate knows of commit %d, but the last is %d", newest, committed)
	case len(g.commits) > 0 && g.commits[0].index <= g.committed:
		return fmt.Errorf("commit %d has left before it is durable", g.commits[0].index)
	}
	var below dag.Round
	for _, kept := range g.own {
		r := kept.block.Ref().Round
		if r <= below || kept.position < g.durable {
			return fmt.Errorf("the own block of round %d is kept in out of turn", r)
		}
		below = r
	}
	return nil
}
