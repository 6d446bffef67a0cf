package abcinode

import (
	"time"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// These limits of package chain are documented at [chain.Genesis]. Nodes must agree on what follows from them, so none may change.
const (
	chainValidators   = 1024
	chainBlockBytes   = 1 << 30
	chainBlockWeight  = 1 << 50
	chainSharers      = 100
	chainCostOverhead = 32
)

// leastShare is the room in a block that the chain needs for each validator.
func (o origin) leastShare() int { return 2 * (o.chain.Params.MaxTransactionBytes + chainCostOverhead) }

func (o origin) mostSeats() int { return min(chainValidators, chainBlockBytes/o.leastShare()) }

// settings returns the chain's settings for the given consensus parameters and seated validators.
func (o origin) settings(params cmt.ConsensusParams, seated validatorSet) chain.Settings {
	room := min(len(seated), chainSharers) * o.leastShare()
	s := chain.Settings{Params: o.chain.Params, Interval: o.chain.Interval}
	if o.version == Version1 {
		s.MaxBlockBytes = max(o.chain.MaxBlockBytes, room)
		return s
	}
	s.Format = chain.Format2
	s.MaxBlockBytes = max(maxBlockBytes(params), room)
	s.MaxBlockWeight = chain.Weight(min(max(params.Block.MaxGas, 0), chainBlockWeight))
	s.EpochLength = time.Nanosecond // Whoever joins or leaves does so at once, and origin.reseat delays the rest.
	return s
}

// result returns what the chain is told about the block that has led to a state.
func (o origin) result(s *state) chain.Result {
	result := chain.Result{State: s.State(), Validators: s.seated.toChain()}
	settings := o.settings(s.params, s.seated)
	// Nodes of the second release cannot read settings, so a chain of Version1 sends them only if it needs larger
	// blocks. Such nodes would have stopped at that point in any case.
	if o.version == Version2 || settings.MaxBlockBytes > o.chain.MaxBlockBytes {
		result.Settings = &settings
	}
	return result
}

// chainParams returns the parameters of a chain whose envelopes have at most size bytes.
func chainParams(name string, overlap, size int) dag.Params {
	return dag.Params{Chain: name, Overlap: overlap, MaxTransactionBytes: size, MaxPayloadBytes: max(1<<20, size+lengthBytes)}
}
