package abcinode

import (
	"errors"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"
	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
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
	var b cryptobyte.Builder
	b.AddUint8(stateVersion)
	b.AddUint64(uint64(s.Height))
	b.AddBytes(s.previous[:])
	b.AddBytes(s.ResultsHash[:])
	addBytes(&b, s.AppHash)
	addVotes(&b, s.votes)
	addParams(&b, s.params)
	addValidators(&b, s.next)
	addValidators(&b, s.later)
	data, err := b.Bytes()
	s.RecordHash = hashRecord(data)
	s.laterHash = s.later.hash()
	return data, err
}

func hashRecord(record []byte) crypto.Digest { return crypto.Hash("odontoceti abci record", record) }

func decodeState(data []byte) (*state, error) {
	var (
		s       = &state{Commitment: Commitment{RecordHash: hashRecord(data)}}
		in      = cryptobyte.String(data)
		version uint8
	)
	if !in.ReadUint8(&version) || version != stateVersion {
		return nil, errors.New("it is of an unknown version")
	}
	ok := in.ReadUint64((*uint64)(&s.Height)) && in.CopyBytes(s.previous[:]) && in.CopyBytes(s.ResultsHash[:]) &&
		readBytes(&in, &s.AppHash) && readVotes(&in, &s.votes) && readParams(&in, &s.params) &&
		readValidators(&in, &s.next) && readValidators(&in, &s.later) && in.Empty()
	if !ok {
		return nil, errors.New("it is malformed")
	}
	s.laterHash = s.later.hash()
	_, err := updateParams(s.params, nil)
	return s, err
}
