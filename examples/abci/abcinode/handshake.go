package abcinode

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/version"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// Last is the handshake: Info, and InitChain if the application has no block.
func (x executor) Last(ctx context.Context) (chain.Height, chain.Result, error) {
	if err := x.turn.take(ctx); err != nil {
		return 0, chain.Result{}, err
	}
	defer x.turn.yield()
	info, err := call(x.calls, "Info", x.config.Application.Info, &abci.RequestInfo{
		Version:      version.TMCoreSemVer,
		BlockVersion: version.BlockProtocol,
		P2PVersion:   version.P2PProtocol,
		AbciVersion:  version.ABCIVersion,
	})
	var s *state
	switch {
	case err != nil:
	case info.LastBlockHeight < 0:
		err = fmt.Errorf("Info gave the height %d", info.LastBlockHeight)
	case info.LastBlockHeight == 0:
		s, err = x.initChain()
	default:
		s, err = x.resume(chain.Height(info.LastBlockHeight), info.LastBlockAppHash)
	}
	if err != nil {
		return 0, chain.Result{}, err
	}
	x.config.Logger.Info("the application is connected", "height", s.Height, "version", info.Version)
	x.publish(s)
	return s.Height, s.result(), nil
}

func (x executor) initChain() (*state, error) {
	response, err := call(x.calls, "InitChain", x.config.Application.InitChain, x.origin.request)
	if err != nil {
		return nil, err
	}
	genesis := x.origin.validators
	if len(response.Validators) > 0 {
		chosen, err := validatorSet{}.update(response.Validators)
		if err != nil {
			return nil, fmt.Errorf("InitChain returned %w: %w", chain.ErrBadValidators, err)
		}
		// Light clients and followers know the first validators from the genesis alone.
		if !slices.Equal(chosen, genesis) {
			list, _ := json.Marshal(chosen)
			return nil, fmt.Errorf("InitChain returned other validators than those of the genesis, so start anew with these in it: %s", list)
		}
	}
	s := &state{Commitment: Commitment{AppHash: bytes.Clone(response.AppHash)}, next: genesis, later: genesis}
	s.params, err = x.adoptParams(x.origin.params, response.ConsensusParams)
	if err != nil {
		return nil, fmt.Errorf("InitChain: %w", err)
	}
	_, err = s.complete()
	return s, err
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
