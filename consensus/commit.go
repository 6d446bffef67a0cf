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

// A Commit is one step of the order, and is the same on every honest validator. It has a leader's
// block, and the blocks of that block's history that no earlier commit has delivered. Many commits
// have no transactions.
type Commit struct {
	Index Index
	// Digest is the hash of this commit. It includes Previous, and so covers all earlier commits
	// too.
	Digest crypto.Digest
	// Previous is the digest of the commit before this one. In the first commit it is the
	// committee's fingerprint. By following it, the certificate of one commit proves the earlier
	// ones too.
	Previous crypto.Digest
	// Leader names the leader's block, which is the last of Blocks.
	Leader dag.Ref
	// Time is a median of the validators' clocks, and is never before that of the previous commit.
	// It is normally about one round old. After the committee has been idle it can be as old as the
	// idle spell, and in the first round it is 1970. [Config.MaxTimeLag] keeps a validator's
	// transactions out of such commits.
	Time time.Time
	// Blocks are those that the commit delivers, in order.
	Blocks []Block

	summary wire.Summary
	blocks  []*dag.Block
}

// A Block is one validator's block, as a commit delivers it. It leaves out the signature, because
// that is the one part of a block that may differ between validators.
type Block struct {
	// Ref names the block by its author, round and digest.
	Ref dag.Ref
	// Time is what the author claims that its clock said. A faulty author may lie.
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

// Transactions yields the commit's transactions in order. The caller must not modify them. Keeping
// a transaction keeps its whole block in memory, so copy those that you keep for long.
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

// ParseCommit decodes the result of [Commit.Bytes], and computes the commit's digest from the
// content. It does not show that the commit is real. For that, compare the digest with one that a
// [Certificate] proves. The commit keeps data, so the caller must not modify it afterwards.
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

// Commits yields the commits after the given index, in order. It first yields those that are in the
// log, and then each new one once it is synced. Pass 0 to start from the first commit. Any number
// of loops may run, each at its own pace, and none of them holds up the Core.
//
// Unless the caller breaks out of the loop, it ends with an error. That is the error of ctx,
// [ErrStopped], [ErrEpochEnded] after the last commit of the epoch, or [ErrTrimmed] if the next
// commit is no longer in the log.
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
