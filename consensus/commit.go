package consensus

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An Index numbers the commits of an epoch from 1, without gaps. Index 0 comes
// before the first.
type Index uint64

func (i Index) wire() wire.Index { return wire.Index(i) }

// A Commit is one step of the total order, identical on every honest validator.
// It may have no transactions.
type Commit struct {
	Index Index
	// Digest covers this commit and, through the one before, all earlier ones.
	Digest crypto.Digest
	// Previous is the digest of the commit before, or for the first the committee's fingerprint.
	// So the certificate of a commit proves a run of those before it.
	Previous crypto.Digest
	// Leader is the block whose commit this is, the last of Blocks.
	Leader dag.Ref
	// Time is a median of validators' clocks, and never falls. It is about a round
	// old. After an idle spell it is only a lower bound, and in round 1 it is 1970.
	// [Config.MaxTimeLag] keeps a validator's transactions out of such commits.
	Time time.Time
	// Blocks are those that the commit delivers, in order.
	Blocks []Block

	summary wire.Summary
	blocks  []*dag.Block
}

// A Block is one validator's part of a commit. It does not show its signature,
// which is the one thing that may differ between validators.
type Block struct {
	Ref dag.Ref
	// Time is the author's claim.
	Time time.Time

	block *dag.Block
}

// Transactions yields the block's transactions, as [Commit.Transactions] does.
func (b Block) Transactions() iter.Seq[[]byte] {
	if b.block == nil {
		return func(func([]byte) bool) {}
	}
	return b.block.Transactions()
}

func newCommit(s wire.Summary, blocks []*dag.Block) Commit {
	c := Commit{
		Index:    Index(s.Index),
		Digest:   s.Digest(),
		Previous: s.Previous,
		Leader:   s.Leader(),
		Time:     time.Unix(0, int64(s.Time)).UTC(),
		Blocks:   make([]Block, len(blocks)),
		summary:  s,
		blocks:   blocks,
	}
	for i, b := range blocks {
		c.Blocks[i] = Block{b.Ref(), time.Unix(0, int64(b.Time())).UTC(), b}
	}
	return c
}

// Transactions yields the commit's transactions in order. They are read-only, and
// keeping one keeps its whole block in memory.
func (c Commit) Transactions() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, b := range c.blocks {
			for tx := range b.Transactions() {
				if !yield(tx) {
					return
				}
			}
		}
	}
}

// Bytes encodes the commit with its blocks, for [ParseCommit].
func (c Commit) Bytes() []byte { return wire.EncodeFullCommit(c.summary, c.blocks) }

// ParseCommit decodes [Commit.Bytes] and computes the digest from the content. If
// a [Certificate] proves that digest, it proves the transactions. The commit keeps
// data.
func ParseCommit(committee *dag.Committee, data []byte) (Commit, error) {
	if err := checkCommittee(committee); err != nil {
		return Commit{}, err
	}
	s, blocks, err := wire.DecodeFullCommit(committee, data)
	if err != nil {
		return Commit{}, err
	}
	return newCommit(s, blocks), nil
}

// Commits yields the commits after the given index, in order: those in the log,
// then each new one once it is durable. Any number of loops may run, each at its
// own pace, and none holds up the Core.
//
// It ends only with an error: that of ctx, [ErrStopped], [ErrTrimmed] if the next
// commit is not in the log, or [ErrEpochEnded].
func (c *Core) Commits(ctx context.Context, after Index) iter.Seq2[Commit, error] {
	return func(yield func(Commit, error) bool) {
		cursor := c.journal.Cursor(after.wire())
		for last := after; ; last++ {
			v, err := c.awaitAfter(ctx, last)
			if err != nil {
				yield(Commit{}, err)
				return
			}
			record, blocks, err := cursor.Next(v.end)
			if err != nil {
				yield(Commit{}, c.readError(last+1, err))
				return
			}
			if !yield(newCommit(record.Summary, blocks), nil) {
				return
			}
		}
	}
}

// awaitAfter returns a view that has the commit after index.
func (c *Core) awaitAfter(ctx context.Context, index Index) (*view, error) {
	for {
		switch v := c.view.Load(); {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case c.life.Ended():
			return nil, c.life.Err()
		case v.committed > index.wire():
			return v, nil
		case v.ended:
			return nil, fmt.Errorf("%w at commit %d", ErrEpochEnded, v.committed)
		default:
			_ = c.life.Wait(ctx, v.stale) // the cases above report why it ended
		}
	}
}

// readError stops the Core unless the commit is merely trimmed.
func (c *Core) readError(index Index, err error) error {
	if errors.Is(err, ErrTrimmed) {
		return fmt.Errorf("commit %d: %w", index, err)
	}
	c.life.Fail(err)
	return c.life.Err()
}
