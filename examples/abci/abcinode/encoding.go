package abcinode

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtencoding "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// Everything that is hashed is written here field by field, in a format that never changes: see FORMAT.md in the
// directory above. CometBFT's own encodings would not do. They gain fields between its versions, and nodes that were
// built with different versions must agree.

// A writer adds ABCI's types to those of a [codec.Writer].
type writer struct {
	codec.Writer
	// err is set if a field was too long to be written.
	err error
}

// A reader reads what a writer wrote.
type reader struct{ *codec.Reader }

// These are the fewest bytes that an item of each kind of list takes.
const (
	shortBytes     = 2
	validatorBytes = len(crypto.PublicKey{}) + 8
	memberBytes    = 2*shortBytes + 8
	voteBytes      = shortBytes + 8 + 1
)

func (w *writer) i64(v int64) { w.U64(uint64(v)) }
func (r reader) i64() int64   { return int64(r.U64()) }

// short writes data after its length in two bytes.
func (w *writer) short(data []byte) {
	if len(data) > math.MaxUint16 {
		w.err = fmt.Errorf("a field has %d bytes, more than %d", len(data), math.MaxUint16)
	}
	w.U16(uint16(len(data)))
	w.Raw(data)
}

func (r reader) short() []byte { return r.Raw(int(r.U16())) }

func (w *writer) text(s string) { w.short([]byte(s)) }
func (r reader) text() string   { return string(r.short()) }

func (w *writer) time(t time.Time) {
	w.i64(t.Unix())
	w.U32(uint32(t.Nanosecond()))
}

func (r reader) time() time.Time {
	seconds := r.i64()
	return time.Unix(seconds, int64(r.U32())).UTC()
}

// members writes a set with keys of any kind.
func (w *writer) members(set validatorSet) {
	codec.WriteList(&w.Writer, set, func(m member) {
		w.text(m.key.Type())
		w.short(m.key.Bytes())
		w.i64(m.power)
	})
}

func (r reader) members() validatorSet {
	list := codec.ReadList(r.Reader, memberBytes, r.member)
	if r.Err() != nil {
		return nil
	}
	set, err := orderMembers(list)
	r.Fail(err)
	return set
}

func (r reader) member() member {
	kind := r.text()
	key, err := cmtencoding.PubKeyFromTypeAndBytes(kind, r.short())
	power := r.i64()
	if err != nil {
		r.Fail(err)
		return member{}
	}
	return newMember(key, power)
}

// validators writes a set that has only Ed25519 keys.
func (w *writer) validators(set validatorSet) {
	codec.WriteList(&w.Writer, set.toPublic(), func(v Validator) {
		w.Raw(v.Key[:])
		w.i64(v.Power)
	})
}

func (r reader) validators() validatorSet {
	list := codec.ReadList(r.Reader, validatorBytes, func() Validator {
		return Validator{Key: crypto.PublicKey(r.Digest()), Power: r.i64()}
	})
	set, err := newValidatorSet(list)
	r.Fail(err)
	return set
}

// votes leaves out the round, which is always 0.
func (w *writer) votes(votes abci.CommitInfo) {
	codec.WriteList(&w.Writer, votes.Votes, func(v abci.VoteInfo) {
		w.short(v.Validator.Address)
		w.i64(v.Validator.Power)
		w.Flag(v.BlockIdFlag == cmtproto.BlockIDFlagCommit)
	})
}

func (r reader) votes() abci.CommitInfo {
	return abci.CommitInfo{Votes: codec.ReadList(r.Reader, voteBytes, r.vote)}
}

func (r reader) vote() (v abci.VoteInfo) {
	v.Validator.Address = r.short()
	v.Validator.Power = r.i64()
	v.BlockIdFlag = cmtproto.BlockIDFlagAbsent
	if present := r.Flag(); present {
		v.BlockIdFlag = cmtproto.BlockIDFlagCommit
	}
	return v
}

func (w *writer) params(p cmt.ConsensusParams) {
	w.i64(p.Block.MaxBytes)
	w.i64(p.Block.MaxGas)
	w.i64(p.Evidence.MaxAgeNumBlocks)
	w.i64(int64(p.Evidence.MaxAgeDuration))
	w.i64(p.Evidence.MaxBytes)
	codec.WriteList(&w.Writer, p.Validator.PubKeyTypes, w.text)
	w.U64(p.Version.App)
	w.i64(p.ABCI.VoteExtensionsEnableHeight)
	w.text(p.Authority.Authority)
}

func (r reader) params() (p cmt.ConsensusParams) {
	p.Block.MaxBytes = r.i64()
	p.Block.MaxGas = r.i64()
	p.Evidence.MaxAgeNumBlocks = r.i64()
	p.Evidence.MaxAgeDuration = time.Duration(r.i64())
	p.Evidence.MaxBytes = r.i64()
	p.Validator.PubKeyTypes = codec.ReadList(r.Reader, shortBytes, r.text)
	p.Version.App = r.U64()
	p.ABCI.VoteExtensionsEnableHeight = r.i64()
	p.Authority.Authority = r.text()
	return p
}

// hashResults computes the LastResultsHash of CometBFT v0.40, which is a Merkle root over results in protobuf.
func hashResults(results []*abci.ExecTxResult) crypto.Digest {
	// A tag is the field's number times 8, plus 2 if the field is a byte string.
	const (
		codeTag      = 1 << 3
		dataTag      = 2<<3 | 2
		gasWantedTag = 5 << 3
		gasUsedTag   = 6 << 3
	)
	field := func(leaf []byte, tag byte, n uint64) []byte {
		if n == 0 {
			return leaf
		}
		return binary.AppendUvarint(append(leaf, tag), n)
	}
	leaves := make([][]byte, len(results))
	for i, r := range results {
		leaf := field(nil, codeTag, uint64(r.Code))
		leaf = field(leaf, dataTag, uint64(len(r.Data)))
		leaf = append(leaf, r.Data...)
		leaf = field(leaf, gasWantedTag, uint64(r.GasWanted))
		leaves[i] = field(leaf, gasUsedTag, uint64(r.GasUsed))
	}
	return crypto.Digest(merkle.HashFromByteSlices(leaves))
}
