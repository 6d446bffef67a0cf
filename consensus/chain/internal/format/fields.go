package format

import (
	"bytes"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// These are the kinds of all the messages and records of a chain. They are listed in one place so
// that no number is used twice.
const (
	KindHeader codec.Kind = 160 + iota
	KindGenesisRecord
	KindHeaderRecord
	KindPartRecord
	KindHeaderSignature
	KindFeedRequest
	KindCheckpointRequest
	KindSubmitRequest
	KindReply
	KindSummons
	KindHeader2
	KindPoolRecord
	KindPoolSeal
	KindStampedRequest
	KindAmendingHeader
	KindFork
)

// These are the kinds of the records of receipts and of their index, for which 176 to 183 are set aside.
const (
	KindChunkRecord codec.Kind = 176 + iota
	KindClosingRecord
	KindPageRecord
)

// The first two of these kinds take the place of [KindFeedRequest] for a feed of receipts and for a strong feed. The
// others are the kinds of the records in the logs "votes", which has the pledges, and "quorums".
const (
	KindReceiptsRequest codec.Kind = 184 + iota
	KindStrongRequest
	KindPledgeRecord
	KindQuorumRecord
	KindEndingPledgeRecord
)

// The kinds from 240 on are never used here. The bridge to ABCI has its own messages on the side channel.

func writeAuthors(w *codec.Writer, authors []dag.Author) {
	codec.WriteList(w, authors, func(a dag.Author) { w.U16(uint16(a)) })
}

func writeAmendment(w *codec.Writer, a Amendment) { w.Bytes(a) }

func readAmendment(r *codec.Reader) Amendment {
	data := r.Bytes()
	if len(data) == 0 {
		return nil
	}
	return bytes.Clone(data)
}

// WriteSignatures writes a list of signatures with their authors.
func WriteSignatures(w *codec.Writer, signatures []Signature) {
	codec.WriteList(w, signatures, func(s Signature) {
		w.U16(uint16(s.Author))
		w.Signature(s.Signature)
	})
}

// ReadSignatures reads what [WriteSignatures] wrote.
func ReadSignatures(r *codec.Reader) []Signature {
	return codec.ReadList(r, authorBytes+signatureBytes, func() Signature {
		return Signature{Author: dag.Author(r.U16()), Signature: r.Signature()}
	})
}

func writeValidators(w *codec.Writer, validators []Validator) {
	codec.WriteList(w, validators, func(v Validator) {
		w.Raw(v.Key[:])
		w.U64(uint64(v.Stake))
		w.Bytes([]byte(v.Addr))
	})
}

func readValidators(r *codec.Reader) []Validator {
	return codec.ReadList(r, leastValidatorBytes, func() Validator {
		return Validator{
			Key:   crypto.PublicKey(r.Digest()),
			Stake: dag.Stake(r.U64()),
			Addr:  string(r.Bytes()),
		}
	})
}

// WriteHead writes the fields of a head.
func WriteHead(w *codec.Writer, h Head) {
	w.U64(uint64(h.Height))
	w.U64(h.Epoch)
	w.U64(uint64(h.Time))
	w.Digest(h.Previous)
	w.Digest(h.Origin)
	w.U64(uint64(h.Commit))
	writeAuthors(w, h.Convicted)
	w.U32(h.Size)
	w.Digest(h.Content)
	if h.Format == Format2 {
		w.Digest(h.Parent)
		codec.WriteList(w, h.Debts, func(d WeightDebt) {
			w.U16(uint16(d.Author))
			w.U64(uint64(d.Weight))
		})
	}
}

// ReadHead reads what [WriteHead] wrote for a head of a format.
func ReadHead(r *codec.Reader, format Format) Head {
	h := Head{
		Format:    format,
		Height:    Height(r.U64()),
		Epoch:     r.U64(),
		Time:      dag.Time(r.U64()),
		Previous:  r.Digest(),
		Origin:    r.Digest(),
		Commit:    consensus.Index(r.U64()),
		Convicted: codec.ReadList(r, authorBytes, func() dag.Author { return dag.Author(r.U16()) }),
		Size:      r.U32(),
		Content:   r.Digest(),
	}
	if format == Format2 {
		h.Parent = r.Digest()
		h.Debts = codec.ReadList(r, debtBytes, func() WeightDebt { return WeightDebt{Author: dag.Author(r.U16()), Weight: Weight(r.U64())} })
	}
	return h
}

func writeSummary(w *codec.Writer, s Summary) {
	w.Digest(s.Root)
	w.U32(s.Count)
	w.U32(s.Size)
}

func readSummary(r *codec.Reader) Summary {
	return Summary{Root: r.Digest(), Count: r.U32(), Size: r.U32()}
}
