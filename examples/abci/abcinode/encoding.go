package abcinode

import (
	"encoding/binary"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"
	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// What is hashed is written field by field, as docs/abci.md specifies. CometBFT's own encodings gain
// fields between its versions, and nodes that link different ones must agree.

func addBytes(b *cryptobyte.Builder, data []byte) {
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(data) })
}

func readBytes[T ~string | ~[]byte](in *cryptobyte.String, into *T) bool {
	var data cryptobyte.String
	ok := in.ReadUint16LengthPrefixed(&data)
	*into = T(data)
	return ok
}

func readInt64[T ~int64](in *cryptobyte.String, into *T) bool {
	var n uint64
	ok := in.ReadUint64(&n)
	*into = T(n)
	return ok
}

func addList[T any](b *cryptobyte.Builder, list []T, add func(T)) {
	b.AddUint32(uint32(len(list)))
	for _, item := range list {
		add(item)
	}
}

func readList[T any](in *cryptobyte.String, into *[]T, read func(*T) bool) bool {
	var count uint32
	ok := in.ReadUint32(&count)
	for ; ok && count > 0; count-- {
		var item T
		ok = read(&item)
		*into = append(*into, item)
	}
	return ok
}

func addValidators(b *cryptobyte.Builder, set validatorSet) {
	addList(b, set, func(v Validator) {
		b.AddBytes(v.Key[:])
		b.AddUint64(uint64(v.Power))
	})
}

func readValidators(in *cryptobyte.String, set *validatorSet) bool {
	var list []Validator
	if !readList(in, &list, func(v *Validator) bool { return in.CopyBytes(v.Key[:]) && readInt64(in, &v.Power) }) {
		return false
	}
	var err error
	*set, err = newValidatorSet(list)
	return err == nil
}

// addVotes leaves out the round, which is always 0.
func addVotes(b *cryptobyte.Builder, votes abci.CommitInfo) {
	addList(b, votes.Votes, func(v abci.VoteInfo) {
		addBytes(b, v.Validator.Address)
		b.AddUint64(uint64(v.Validator.Power))
		if v.BlockIdFlag == cmtproto.BlockIDFlagCommit {
			b.AddUint8(1)
		} else {
			b.AddUint8(0)
		}
	})
}

func readVotes(in *cryptobyte.String, votes *abci.CommitInfo) bool {
	return readList(in, &votes.Votes, func(v *abci.VoteInfo) bool {
		var present uint8
		ok := readBytes(in, &v.Validator.Address) && readInt64(in, &v.Validator.Power) && in.ReadUint8(&present)
		v.BlockIdFlag = cmtproto.BlockIDFlagAbsent
		if present == 1 {
			v.BlockIdFlag = cmtproto.BlockIDFlagCommit
		}
		return ok && present <= 1
	})
}

func addParams(b *cryptobyte.Builder, p cmt.ConsensusParams) {
	b.AddUint64(uint64(p.Block.MaxBytes))
	b.AddUint64(uint64(p.Block.MaxGas))
	b.AddUint64(uint64(p.Evidence.MaxAgeNumBlocks))
	b.AddUint64(uint64(p.Evidence.MaxAgeDuration))
	b.AddUint64(uint64(p.Evidence.MaxBytes))
	addList(b, p.Validator.PubKeyTypes, func(name string) { addBytes(b, []byte(name)) })
	b.AddUint64(p.Version.App)
	b.AddUint64(uint64(p.ABCI.VoteExtensionsEnableHeight))
	addBytes(b, []byte(p.Authority.Authority))
}

func readParams(in *cryptobyte.String, p *cmt.ConsensusParams) bool {
	return readInt64(in, &p.Block.MaxBytes) && readInt64(in, &p.Block.MaxGas) &&
		readInt64(in, &p.Evidence.MaxAgeNumBlocks) && readInt64(in, &p.Evidence.MaxAgeDuration) &&
		readInt64(in, &p.Evidence.MaxBytes) &&
		readList(in, &p.Validator.PubKeyTypes, func(name *string) bool { return readBytes(in, name) }) &&
		in.ReadUint64(&p.Version.App) && readInt64(in, &p.ABCI.VoteExtensionsEnableHeight) && readBytes(in, &p.Authority.Authority)
}

// hashResults is the LastResultsHash of CometBFT v0.40, so each leaf is in protobuf.
func hashResults(results []*abci.ExecTxResult) crypto.Digest {
	const codeTag, dataTag, gasWantedTag, gasUsedTag = 1 << 3, 2<<3 | 2, 5 << 3, 6 << 3
	field := func(leaf []byte, tag byte, n uint64) []byte {
		if n == 0 {
			return leaf
		}
		return binary.AppendUvarint(append(leaf, tag), n)
	}
	leaves := make([][]byte, len(results))
	for i, r := range results {
		leaf := field(nil, codeTag, uint64(r.Code))
		leaf = append(field(leaf, dataTag, uint64(len(r.Data))), r.Data...)
		leaf = field(leaf, gasWantedTag, uint64(r.GasWanted))
		leaves[i] = field(leaf, gasUsedTag, uint64(r.GasUsed))
	}
	return crypto.Digest(merkle.HashFromByteSlices(leaves))
}
