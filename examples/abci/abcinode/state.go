package abcinode

import (
	"errors"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Commitment has the hashes that the validators sign for a block. The state hash in the block's header is made of
// them.
type Commitment struct {
	// Height counts from 1, whatever [Genesis.InitialHeight] is.
	Height  chain.Height
	AppHash []byte
	// ResultsHash is CometBFT's Merkle root of the code, data and gas of the block's transactions.
	ResultsHash crypto.Digest
	// RecordHash is the hash of the block's record in the journal. The record also has the votes, the validators, the
	// consensus parameters, and the state hash of the block before.
	RecordHash crypto.Digest
}

// State returns the [chain.Header.State] of the height. A light client that compares the two
// may trust AppHash and ResultsHash.
func (c Commitment) State() crypto.Digest {
	return crypto.Hash("odontoceti abci state", slices.Concat(c.ResultsHash[:], c.RecordHash[:], c.AppHash))
}

// A state is what a node must remember about a block, because the application does not. It is the same on all nodes,
// and is immutable once it is complete. Its encoding is called the block's record.
type state struct {
	Commitment
	previous crypto.Digest
	// votes tell who took part in the block.
	votes abci.CommitInfo
	// next are the validators of the next block, and later those of the one after it.
	next, later validatorSet
	// seated are the validators of next that have a seat, and so order the next block.
	seated validatorSet
	params cmt.ConsensusParams

	// The remaining fields of the record are zero with Version1. id and time are the block's, and seatedAt is when the
	// seats last changed. away tells, for each vote, how long its validator has not taken part, up to absenceGrace.
	id             cmt.BlockID
	time, seatedAt time.Time
	away           []time.Duration
	// With these and the state before, anyone can make the hash of the block anew.
	dataHash, proposer []byte

	// laterHash is later.hash(), which each submission needs.
	laterHash []byte
}

const (
	// A record has the first format if that can hold it, as nodes of the second release expect.
	firstRecord  = 1
	secondRecord = 2

	// maxAppHashBytes keeps the journal small. Hashes in use have 32.
	maxAppHashBytes = 1 << 10
)

// changing reports whether new validators wait for one more block.
func (s *state) changing() bool { return !s.next.equal(s.later) }

// complete sets RecordHash and laterHash, and returns the record. The state hash covers all of it, so a
// record from another node need not be trusted.
func (s *state) complete() ([]byte, error) {
	var w writer
	format := uint8(secondRecord)
	if s.id.IsZero() && s.time.IsZero() && s.seated.equal(s.next) && s.later.allEd25519() {
		format = firstRecord
	}
	w.U8(format)
	w.U64(uint64(s.Height))
	w.Digest(s.previous)
	w.Digest(s.ResultsHash)
	w.short(s.AppHash)
	if format == secondRecord {
		s.writeSecondHead(&w)
	}
	w.votes(s.votes)
	w.params(s.params)
	if format == firstRecord {
		w.validators(s.next)
		w.validators(s.later)
	} else {
		w.members(s.next)
		w.members(s.later)
		w.validators(s.seated)
	}
	s.RecordHash = hashRecord(w.Writer)
	s.laterHash = s.later.hash()
	return w.Writer, w.err
}

func (s *state) writeSecondHead(w *writer) {
	w.short(s.id.Hash)
	w.U32(s.id.PartSetHeader.Total)
	w.short(s.id.PartSetHeader.Hash)
	w.short(s.dataHash)
	w.short(s.proposer)
	w.time(s.time)
	w.time(s.seatedAt)
	codec.WriteList(&w.Writer, s.away, func(away time.Duration) { w.U16(uint16(away.Milliseconds())) })
}

func (s *state) readSecondHead(r reader) {
	s.id.Hash = r.short()
	s.id.PartSetHeader.Total = r.U32()
	s.id.PartSetHeader.Hash = r.short()
	s.dataHash = r.short()
	s.proposer = r.short()
	s.time = r.time()
	s.seatedAt = r.time()
	s.away = codec.ReadList(r.Reader, shortBytes, func() time.Duration { return time.Duration(r.U16()) * time.Millisecond })
}

func hashRecord(record []byte) crypto.Digest { return crypto.Hash("odontoceti abci record", record) }

func decodeState(record []byte) (*state, error) {
	r := reader{codec.NewReader(record)}
	format := r.U8()
	if format != firstRecord && format != secondRecord {
		return nil, errors.New("it is of an unknown version")
	}
	s := &state{Commitment: Commitment{RecordHash: hashRecord(record)}}
	s.Height = chain.Height(r.U64())
	s.previous = r.Digest()
	s.ResultsHash = r.Digest()
	s.AppHash = r.short()
	if format == secondRecord {
		s.readSecondHead(r)
	}
	s.votes = r.votes()
	s.params = r.params()
	if format == firstRecord {
		s.next = r.validators()
		s.later = r.validators()
		s.seated = s.next
	} else {
		s.next = r.members()
		s.later = r.members()
		s.seated = r.validators()
	}
	if r.Finish("record") != nil || len(s.away) > len(s.votes.Votes) {
		return nil, errors.New("it is malformed")
	}
	s.laterHash = s.later.hash()
	_, err := updateParams(s.params, nil)
	return s, err
}
