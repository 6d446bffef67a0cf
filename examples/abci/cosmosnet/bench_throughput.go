package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

// progress says how far all validators had come at some time.
type progress struct {
	time      time.Time
	height    int64
	transfers int
}

// measureThroughput keeps a backlog of transfers under way. It returns the progress at two moments
// at which a block with transfers had just come, so that large blocks do not skew the rate.
func (b *benchmark) measureThroughput(ctx context.Context) (from, to progress, err error) {
	height, err := b.nodes[0].height(ctx)
	if err != nil {
		return from, to, err
	}
	underWay := make(chan struct{}, b.backlog)
	var next atomic.Int64
	next.Store(int64(b.sent))

	loadCtx, endLoad := context.WithCancel(ctx)
	defer endLoad()
	group, loadCtx := errgroup.WithContext(loadCtx)
	group.Go(func() error {
		return load.Saturate(loadCtx, b.clients, func(int) error {
			select {
			case underWay <- struct{}{}:
			case <-loadCtx.Done():
				return nil
			}
			tx, validator, err := b.transfer(int(next.Add(1) - 1))
			if err != nil {
				return err
			}
			return validator.broadcast(ctx, tx)
		})
	})
	group.Go(func() (err error) {
		defer endLoad()
		from, err = b.follow(loadCtx, progress{height: height}, b.warmup, underWay)
		if err != nil {
			return err
		}
		to, err = b.follow(loadCtx, from, b.duration, underWay)
		return err
	})
	if err := group.Wait(); err != nil {
		return from, to, err
	}
	return from, to, b.checkResults(ctx, from, to)
}

// follow watches the chain for the given time, and then until the next block with transfers. It takes each executed
// transfer out of underWay.
func (b *benchmark) follow(ctx context.Context, at progress, length time.Duration, underWay <-chan struct{}) (progress, error) {
	end := time.Now().Add(length)
	for {
		if err := lifecycle.Pause(ctx, 100*time.Millisecond); err != nil {
			return at, err
		}
		next, err := b.advance(ctx, at)
		if err != nil {
			return at, err
		}
		arrived := next.transfers - at.transfers
		for range arrived {
			select {
			case <-underWay:
			default:
				return at, errors.New("the blocks have more transfers than were sent")
			}
		}
		at = next
		if arrived > 0 && at.time.After(end) {
			return at, nil
		}
	}
}

// advance counts the transfers in the further blocks that every application has committed.
func (b *benchmark) advance(ctx context.Context, at progress) (progress, error) {
	const blocksPerPage = 20
	lowest, err := b.committedByAll(ctx)
	if err != nil {
		return at, err
	}
	at.time = time.Now()
	for at.height < lowest {
		last := min(lowest, at.height+blocksPerPage)
		page, err := b.nodes[0].rpc.BlockchainInfo(ctx, at.height+1, last)
		if err != nil {
			return at, err
		}
		for _, block := range page.BlockMetas {
			at.transfers += block.NumTxs
		}
		at.height = last
	}
	return at, nil
}

// committedByAll asks the applications for their heights. CometBFT's status shows a block before it is executed, so by
// the status each block would seem to take the time of the block before.
func (b *benchmark) committedByAll(ctx context.Context) (int64, error) {
	var mu sync.Mutex
	lowest := int64(math.MaxInt64)
	err := each(b.validators(), func(v *node) error {
		info, err := v.rpc.ABCIInfo(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", v.name, err)
		}
		mu.Lock()
		defer mu.Unlock()
		lowest = min(lowest, info.Response.LastBlockHeight)
		return nil
	})
	return lowest, err
}

// checkResults makes sure that what was counted has succeeded. Reading results costs enough to
// disturb a measurement, so it comes afterwards.
func (b *benchmark) checkResults(ctx context.Context, from, to progress) error {
	if err := b.nodes[0].reach(ctx, to.height); err != nil {
		return err
	}
	succeeded := 0
	for height := from.height + 1; height <= to.height; height++ {
		block, err := b.nodes[0].rpc.BlockResults(ctx, &height)
		if err != nil {
			return err
		}
		for _, result := range block.TxsResults {
			if result.IsErr() {
				return fmt.Errorf("a transfer in block %d failed with code %d: %s", height, result.Code, result.Log)
			}
			succeeded++
		}
	}
	if counted := to.transfers - from.transfers; succeeded != counted {
		return fmt.Errorf("the blocks have %d transfers, but %d results", counted, succeeded)
	}
	return nil
}
