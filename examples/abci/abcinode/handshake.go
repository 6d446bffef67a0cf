package abcinode

import (
	"bytes"
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// Last performs the handshake, which is ABCI's name for the start of a node. It finds the state that belongs to the
// application's height, and brings the application up to the blocks that the node has stored. If that takes records or
// blocks that this node lacks, it waits for other nodes to supply them.
func (x executor) Last(ctx context.Context) (chain.Height, chain.Result, error) {
	if err := x.shakeHands(ctx); err != nil {
		return 0, chain.Result{}, err
	}
	height, result := x.reached()
	first, last := hidden.Of(x.chain).Stored()
	needed := first - 1
	if first == 1 && x.state() == nil { // A snapshot is to take the place of any blocks.
		needed = last.Height
	}
	if height < needed {
		err := x.withSuppliers(func(suppliers []chain.Source) error { return x.catchUp(ctx, suppliers, height+1, needed) })
		if err != nil {
			return 0, chain.Result{}, err
		}
		height, result = x.reached()
	}
	return height, result, nil
}

// reached returns the application's height and result. They are zero while the application waits for a snapshot.
func (x executor) reached() (chain.Height, chain.Result) {
	s := x.state()
	if s == nil {
		return 0, chain.Result{}
	}
	return s.Height, x.origin.result(s)
}

// shakeHands publishes the application's state, unless that is to be restored from a snapshot.
func (x executor) shakeHands(ctx context.Context) error {
	if x.restoration.ruin != nil {
		return x.restoration.ruin
	}
	var info *abci.ResponseInfo
	err := x.withAppLock(ctx, func() (err error) {
		info, err = x.askInfo()
		if err != nil {
			return err
		}
		return x.checkNotExecuted(info.LastBlockHeight)
	})
	if err != nil {
		return err
	}
	height := info.LastBlockHeight
	x.config.Logger.Info("the application is connected", "height", height, "version", info.Version)
	switch {
	case height < 0:
		return fmt.Errorf("Info gave the height %d", height)
	case height == 0 && x.wantsSnapshot(ctx):
		x.config.Logger.Info("the application is empty, and waits for a snapshot")
		return x.findTrusted(ctx)
	case height == 0:
		return x.withAppLock(ctx, x.initChain)
	case x.origin.chainHeight(height) == 0:
		return fmt.Errorf("the application is at height %d, before the first block of this chain: reset it", height)
	}
	return x.resume(ctx, x.origin.chainHeight(height), info.LastBlockAppHash)
}

// wantsSnapshot reports whether an empty application should wait for a snapshot. That is not needed if the node's own
// blocks reach from the first to those of other nodes. It would be wrong if the node is the only validator of a new
// chain, since nobody else could make the first block.
func (x executor) wantsSnapshot(ctx context.Context) bool {
	if x.config.StateSync == nil {
		return false
	}
	if first, last := hidden.Of(x.chain).Stored(); last.Height > 0 {
		return first > 1 || x.isGone(ctx, last.Height+1)
	}
	founders := x.origin.founders
	return len(founders) > 1 || !founders.has(x.address) || x.config.StateSync.TrustHeight > 0
}

func (n *Node) withAppLock(ctx context.Context, calls func() error) error {
	if err := n.appLock.take(ctx); err != nil {
		return err
	}
	defer n.appLock.release()
	return calls()
}

func (x executor) askInfo() (*abci.ResponseInfo, error) {
	return call(x.calls, "Info", x.config.Application.Info, infoRequest())
}

// beginAt publishes a state that comes from the handshake, and not from a block of this run.
func (x executor) beginAt(s *state) {
	x.begun.Store(uint64(s.Height))
	x.mempool.reset(s)
	x.publish(s)
}

func (x executor) initChain() error {
	response, err := call(x.calls, "InitChain", x.config.Application.InitChain, x.origin.request)
	if err != nil && x.journal.interrupted == 1 {
		return fmt.Errorf("%w; %s", err, adviceToRestart)
	}
	if err != nil {
		return err
	}
	s, err := x.origin.start(response)
	if err != nil {
		return fmt.Errorf("InitChain: %w", err)
	}
	x.beginAt(s)
	return nil
}

// resume publishes the state of the application's height. It takes the state from the journal if that agrees with the
// application. Otherwise either of the two may be wrong, so it finds out what the validators have signed.
func (x executor) resume(ctx context.Context, height chain.Height, appHash []byte) error {
	own, err := x.journal.state(height)
	if err != nil {
		return err
	}
	if own != nil && bytes.Equal(own.AppHash, appHash) {
		x.beginAt(own)
		return nil
	}
	shown := x.origin.appHeight(height)
	var signed *state
	if first, last := hidden.Of(x.chain).Stored(); own != nil && first-1 <= height && height <= last.Height {
		signed = own // The chain has compared it with the header.
	} else {
		signed, err = inquiry[*state]{
			waiting: fmt.Sprintf("the node waits for another to confirm the application's height, %d; "+
				"if no node has that block, give the application an earlier state", shown),
			ask: func(ctx context.Context, from chain.Source) (*state, error) { return x.fetchSigned(ctx, from, height) },
		}.run(ctx, x.Node)
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil && own == nil:
		return fmt.Errorf("the application is at height %d, of which this node's journal has no record: "+
			"give the node a source that keeps that block, or give the application another state or none (%w)", shown, err)
	case err != nil:
		return fmt.Errorf("%w: Info gave the app hash %X for height %d, but FinalizeBlock gave %X: give the application another state or none",
			chain.ErrDiverged, appHash, shown, own.AppHash)
	case !bytes.Equal(signed.AppHash, appHash):
		return fmt.Errorf("%w: Info gave the app hash %X for height %d, but the validators signed %X: give the application another state or none",
			chain.ErrDiverged, appHash, shown, signed.AppHash)
	}
	if err := x.remember(signed); err != nil {
		return err
	}
	x.beginAt(signed)
	return nil
}

// remember writes a state that another node has sent into the journal.
func (x executor) remember(s *state) error {
	record, err := s.complete()
	if err != nil {
		return err
	}
	return x.journal.put(s.Height, record)
}
