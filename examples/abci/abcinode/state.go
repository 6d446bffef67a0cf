package abcinode

import (
	"errors"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Commitment is what the state hash in a block's header stands for.
type Commitment struct {
	Height  chain.Height
	AppHash []byte
	// ResultsHash is CometBFT's Merkle root of the code, data and gas of the block's transactions.
	ResultsHash crypto.Digest
	// RecordHash is that of the block's record in the journal, which also has the votes, the validators,
	// the consensus parameters, and the state hash before.
	RecordHash crypto.Digest
}

// State returns the [chain.Header.State] of the height. A light client that compares the two
// may trust AppHash and ResultsHash.
func (c Commitment) State() crypto.Digest {
	return crypto.Hash("odontoceti abci state", slices.Concat(c.ResultsHash[:], c.RecordHash[:], c.AppHash))
}

// A state is what a node must remember of a block, and the application does not. All nodes have
// the same, and it is immutable once complete.
type state struct {
	Commitment
	previous crypto.Digest
	// votes tell who took part in the block.
	votes abci.CommitInfo
	// next are the validators of the next block, and later those of the one after it.
	next, later validatorSet
	params      cmt.ConsensusParams
	// laterHash is later.hash(), which each submission needs.
	laterHash []byte
}

const (
	stateVersion = 1
	// maxAppHashBytes keeps the journal small. Hashes in use have 32.
	maxAppHashBytes = 1 << 10
)

func (s *state) result() chain.Result {
	return chain.Result{State: s.State(), Validators: s.next.toChain()}
}

// changing reports whether new validators wait for one more block.
func (s *state) changing() bool { return !slices.Equal(s.next, s.later) }

// complete sets RecordHash and laterHash, and returns the record. The state hash covers all of it, so a journal
// that has been copied from another node need not be trusted.
func (s *state) complete() ([]byte, error) {
	var w writer
	w.U8(stateVersion)
	w.U64(uint64(s.Height))
	w.Digest(s.previous)
	w.Digest(s.ResultsHash)
	w.short(s.AppHash)
	w.votes(s.votes)
	w.params(s.params)
	w.validators(s.next)
	w.validators(s.later)
	s.RecordHash = hashRecord(w.Writer)
	s.laterHash = s.later.hash()
	return w.Writer, w.err
}

func hashRecord(record []byte) crypto.Digest { return crypto.Hash("odontoceti abci record", record) }

func decodeState(data []byte) (*state, error) {
	r := reader{codec.NewReader(data)}
	if version := r.U8(); version != stateVersion {
		return nil, errors.New("it is of an unknown version")
	}
	s := &state{Commitment: Commitment{RecordHash: hashRecord(data)}}
	s.Height = chain.Height(r.U64())
	s.previous = r.Digest()
	s.ResultsHash = r.Digest()
	s.AppHash = r.short()
	s.votes = r.votes()
	s.params = r.params()
	s.next = r.validators()
	s.later = r.validators()
	if r.Finish("record") != nil {
		return nil, errors.New("it is malformed")
	}
	s.laterHash = s.later.hash()
	_, err := updateParams(s.params, nil)
	return s, err
}
