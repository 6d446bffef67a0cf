package abcinode

import (
	"bytes"
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// Last is the handshake: Info, and InitChain if the application has no block.
func (x executor) Last(ctx context.Context) (chain.Height, chain.Result, error) {
	if err := x.turn.take(ctx); err != nil {
		return 0, chain.Result{}, err
	}
	defer x.turn.yield()
	info, err := call(x.calls, "Info", x.config.Application.Info, infoRequest())
	var s *state
	switch {
	case err != nil:
	case info.LastBlockHeight < 0:
		err = fmt.Errorf("Info gave the height %d", info.LastBlockHeight)
	case info.LastBlockHeight == 0:
		s, err = x.initChain()
	case x.origin.chainHeight(info.LastBlockHeight) == 0:
		err = fmt.Errorf("the application is at height %d, before the first block of this chain: reset it", info.LastBlockHeight)
	default:
		s, err = x.resume(x.origin.chainHeight(info.LastBlockHeight), info.LastBlockAppHash)
	}
	if err != nil {
		return 0, chain.Result{}, err
	}
	x.config.Logger.Info("the application is connected", "height", info.LastBlockHeight, "version", info.Version)
	x.begun.Store(uint64(s.Height))
	x.mempool.reset(s)
	x.publish(s)
	return s.Height, x.origin.result(s), nil
}

func (x executor) initChain() (*state, error) {
	response, err := call(x.calls, "InitChain", x.config.Application.InitChain, x.origin.request)
	if err != nil {
		return nil, err
	}
	s, err := x.origin.start(response)
	if err != nil {
		return nil, fmt.Errorf("InitChain: %w", err)
	}
	return s, nil
}

func (x executor) resume(height chain.Height, appHash []byte) (*state, error) {
	s, err := x.journal.recall(height)
	switch {
	case err != nil:
		return nil, err
	case s == nil:
		return nil, fmt.Errorf("the application is at height %d, of which this node's journal has no record: "+
			"restart the application if it has outlived a crash of the node, or else reset it, so that it is replayed", height)
	case !bytes.Equal(s.AppHash, appHash):
		return nil, fmt.Errorf("%w: Info gave the app hash %X for height %d, but FinalizeBlock gave %X",
			chain.ErrDiverged, appHash, height, s.AppHash)
	}
	return s, nil
}
