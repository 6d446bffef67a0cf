package chain

import (
	"context"
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// build passes the blocks after a place to the driver.
func (d *duty) build(ctx context.Context, core *consensus.Core, from format.Place) error {
	for {
		err := d.buildFrom(ctx, core, from)
		if !errors.Is(err, consensus.ErrTrimmed) {
			return err
		}
		// The store is older than the Core's log, and a feed has to close the gap.
		v, err := d.await(ctx, func(v *view) bool { return v.signed.Epoch.Number == d.epoch.Number && v.signed.Height > from.Height })
		if err != nil {
			return err
		}
		from = v.signed
	}
}

func (d *duty) buildFrom(ctx context.Context, core *consensus.Core, from format.Place) (err error) {
	b := format.NewBuilder(from)
	releases := releases{depth: d.epoch.Committee.Params().Depth}
	// backlog is the last commit that the Core had made when the driver took the last block.
	// While the builder is behind that, transactions go in one batch for each backlog that it has worked off.
	var backlog, batchAt consensus.Index
	defer d.pool.hold(false)
	for commit, err := range core.Commits(ctx, from.Commit) {
		if err != nil {
			return err
		}
		d.time.Store(commit.Time.UnixNano())
		if commit.Index >= backlog {
			d.pool.hold(false)
		}
		block := b.Add(innerCommit(commit))
		if !b.Waiting() {
			d.due.Store(0)
		} else if d.due.Swap(int64(b.Due())) == 0 {
			d.tick.raise()
		}
		if block == nil {
			continue
		}
		if commit.Index < backlog && commit.Index >= batchAt {
			d.pool.hold(true)
			batchAt = backlog
		}
		select {
		case d.built <- block:
			backlog = core.Status().Committed
		case <-ctx.Done():
			return ctx.Err()
		}
		if index := releases.add(commit, d.view.Load().signed.Commit); index > 0 {
			core.Release(index)
		}
	}
	return nil
}

// releases keeps a Core's log for two depths of rounds before the last signed block, since
// a peer's checkpoint needs one.
type releases struct {
	depth dag.Round
	marks []releaseMark // at least a depth apart
}

type releaseMark struct {
	index consensus.Index
	round dag.Round
}

// add takes the last commit of a block, and returns one to release, or 0.
func (r *releases) add(commit consensus.Commit, signed consensus.Index) (index consensus.Index) {
	if len(r.marks) == 0 || commit.Leader.Round >= r.marks[len(r.marks)-1].round+r.depth {
		r.marks = append(r.marks, releaseMark{commit.Index, commit.Leader.Round})
	}
	for len(r.marks) > 2 && r.marks[2].index <= signed {
		index, r.marks = r.marks[0].index, r.marks[1:]
	}
	return index
}

func innerCommit(c consensus.Commit) format.Commit {
	commit := format.Commit{Index: c.Index, Time: dag.Time(c.Time.UnixNano()), Round: c.Leader.Round}
	for _, block := range c.Blocks {
		commit.Proposals = append(commit.Proposals, format.Proposal{Author: block.Ref.Author, Envelopes: block.Transactions()})
	}
	return commit
}
