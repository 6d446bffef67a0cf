package abcinode

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A backfiller gives the application the blocks that the node has pruned or skipped, or a snapshot in their place. To
// get them, it runs a temporary follower beside the node, and acts as that follower's application. The follower has a
// directory of its own, so the node's blocks are not touched.
type backfiller struct {
	executor
	follower *chain.Node
	// last is the height from which the node can go on by itself. The backfiller stops there, or the node would have to
	// skip some of its own blocks.
	last chain.Height
	// restores is set once the application has been offered a snapshot. The handshake must then be repeated.
	restores bool
}

// catchUp gives the application some blocks that the node does not have.
func (x executor) catchUp(ctx context.Context, suppliers []chain.Source, first, last chain.Height) (err error) {
	lack := fmt.Sprintf("the application needs blocks %d to %d, which this node cannot replay", x.origin.appHeight(first), x.origin.appHeight(last))
	if x.state() != nil || len(suppliers) == 0 { // Otherwise a snapshot may do.
		if err := x.findBlock(ctx, suppliers, first, lack); err != nil {
			return fmt.Errorf("%s: give the node a source that keeps them, or give the application a later state, or none and state sync (%w)", lack, err)
		}
	}
	dir := filepath.Join(x.config.Dir, "backfill")
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	s := &backfiller{executor: x, last: last}
	s.follower, err = chain.New(chain.Config{
		Genesis:     x.origin.chain,
		Application: s,
		Disk:        chain.Dir(dir),
		Sources:     suppliers,
		Check:       x.origin.version.check,
		Snapshots:   x.config.snapshots(),
		Logger:      x.config.Logger,
	})
	if err != nil {
		return err
	}
	return s.run(ctx, lack)
}

// isGone reports whether all suppliers say, within a few seconds, that they have pruned a block.
func (x executor) isGone(ctx context.Context, height chain.Height) bool {
	const patience = 2 * denials * askInterval
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := x.withSuppliers(func(suppliers []chain.Source) error {
		return x.findBlock(ctx, suppliers, height, fmt.Sprintf("the node will need block %d", x.origin.appHeight(height)))
	})
	return errors.Is(err, consensus.ErrTrimmed) && !errors.Is(err, errNoSupplier)
}

func (x executor) findBlock(ctx context.Context, suppliers []chain.Source, height chain.Height, lack string) error {
	_, err := inquiry[struct{}]{
		waiting: lack + ", and waits for a node that has them",
		ask: func(ctx context.Context, from chain.Source) (struct{}, error) {
			feed, err := from.Feed(ctx, chain.Query{Trusted: height - 1, From: height, Count: 1})
			if err == nil {
				err = feed.Close()
			}
			return struct{}{}, err
		},
	}.among(ctx, x.Node, suppliers)
	return err
}

func (s *backfiller) run(ctx context.Context, lack string) error {
	running, cancel := context.WithCancel(ctx)
	defer cancel()
	stopped := make(chan error, 1)
	go func() { stopped <- s.follower.Run(running) }()
	s.config.Logger.Warn(lack + ", and fetches them or a snapshot from others")
	report := time.NewTicker(waitReport)
	defer report.Stop()
	for v := s.view.Load(); v.state == nil || v.Height < s.last; v = s.view.Load() {
		select {
		case <-v.stale:
		case <-report.C:
			status := s.follower.Status()
			s.config.Logger.Warn(lack, "height", s.origin.appHeight(status.Applied), "last_error", errors.Join(status.LastFeedError, status.Snapshots.LastError))
		case err := <-stopped:
			return errors.Join(err, ctx.Err())
		}
	}
	cancel()
	return <-stopped
}

func (s *backfiller) Last(ctx context.Context) (chain.Height, chain.Result, error) {
	if s.restores {
		if err := s.shakeHands(ctx); err != nil {
			return 0, chain.Result{}, err
		}
	}
	height, result := s.reached()
	return height, result, nil
}

func (s *backfiller) Apply(ctx context.Context, block *chain.Block) (chain.Result, error) {
	if block.Height > s.last {
		<-ctx.Done()
		return chain.Result{}, ctx.Err()
	}
	s.follower.Release(block.Height - 1)
	return s.executor.Apply(ctx, block)
}

func (s *backfiller) Restore(ctx context.Context, snapshot chain.Snapshot, header chain.Header, pieces chunks) error {
	s.restores = true
	return s.executor.Restore(ctx, snapshot, header, pieces)
}
