package abcinode

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// start returns the state before the first block, given the response of InitChain.
func (o origin) start(response *abci.ResponseInitChain) (s *state, err error) {
	s = &state{Commitment: Commitment{AppHash: o.appHash}, seated: o.founders}
	if len(response.AppHash) > 0 {
		s.AppHash = bytes.Clone(response.AppHash)
	}
	if o.version == Version2 {
		s.time = o.request.Time
		s.ResultsHash = hashResults(nil)
	}
	s.params, err = updateParams(o.params, response.ConsensusParams)
	if err != nil {
		return nil, err
	}
	s.next, err = o.firstValidators(response.Validators, s)
	if err != nil {
		return nil, err
	}
	s.later = s.next
	_, err = s.complete()
	return s, err
}

func (o origin) firstValidators(returned []abci.ValidatorUpdate, s *state) (validatorSet, error) {
	if len(returned) == 0 && len(o.validators) == 0 {
		return nil, errors.New("it returned no validators, and the genesis has only founders")
	}
	if len(returned) == 0 {
		return o.validators, nil
	}
	chosen, err := validatorSet{}.update(returned, s.params.Validator)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", chain.ErrBadValidators, err)
	}
	if o.version == Version1 && !chosen.equal(o.validators) {
		list, _ := json.Marshal(chosen.toPublic())
		return nil, fmt.Errorf("it returned other validators than those of the genesis, so start anew with version 2, or with these in it: %s", list)
	}
	_, err = o.seat(chosen, o.founders)
	return chosen, err
}
