package abcinode

import (
	"errors"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An envelope is one transaction of package chain, which wraps what the bridge wants to have ordered. Its first byte
// tells what it holds.
const (
	// envelopeTx holds one transaction of the application. Only Version1 orders it.
	envelopeTx = iota
	// envelopeTick is a tick, which has no transaction and only causes a block. The application never sees it.
	envelopeTick
	// envelopeBatch holds a batch: transactions of the application that are ordered together. Only Version2 has it.
	envelopeBatch
)

const (
	lengthBytes = 4
	// batchHeadBytes is the size of a batch's kind, attempt, gas and number of transactions. Each transaction then
	// follows, after its length.
	batchHeadBytes = 1 + 4 + 8 + 4
	// maxBatchTxs bounds how long a validator takes to check a follower's batch.
	maxBatchTxs = 512
)

// framingBytes is what the envelope of one transaction adds to it.
func (v Version) framingBytes() int {
	if v == Version1 {
		return 1
	}
	return batchHeadBytes + lengthBytes
}

// contents are what an envelope holds. A tick has no transactions.
type contents struct {
	txs [][]byte
	// attempt changes the envelope's bytes for a retry. The chain would otherwise leave the envelope out as a repeat.
	attempt uint32
	// gas is what CheckTx wanted for the transactions, on the node that made the envelope.
	gas chain.Weight
}

// seal returns the envelope of some contents. With Version1 they must have exactly one transaction.
func (v Version) seal(c contents) []byte {
	if v == Version1 {
		return slices.Concat([]byte{envelopeTx}, c.txs[0])
	}
	w := codec.Writer{envelopeBatch}
	w.U32(c.attempt)
	w.U64(uint64(c.gas))
	codec.WriteList(&w, c.txs, w.Bytes)
	return w
}

// tick returns the envelope that causes the block after a state. A chain of Version2 orders equal bytes only once, so
// each block needs a different tick. It has the state's hash, so that a faulty validator cannot use it up in advance.
func (v Version) tick(s *state) []byte {
	if v == Version1 {
		return []byte{envelopeTick}
	}
	hash := s.State()
	return slices.Concat([]byte{envelopeTick}, hash[:])
}

// open returns the contents of an envelope, or an error if no block may have it. The transactions share the envelope's
// memory.
func (v Version) open(envelope []byte) (c contents, err error) {
	if v == Version1 {
		return openFirst(envelope)
	}
	r := codec.NewReader(envelope)
	switch r.U8() {
	case envelopeTick:
		r.Raw(len(crypto.Digest{}))
	case envelopeBatch:
		c.attempt = r.U32()
		c.gas = chain.Weight(r.U64())
		count := r.Count(lengthBytes)
		if count == 0 || count > maxBatchTxs {
			return c, errNoEnvelope
		}
		for range count {
			c.txs = append(c.txs, r.Bytes())
		}
	default:
		return c, errNoEnvelope
	}
	if r.Finish("envelope") != nil {
		return contents{}, errNoEnvelope
	}
	return c, nil
}

var errNoEnvelope = errors.New("it is neither a batch of transactions nor a tick")

func openFirst(envelope []byte) (contents, error) {
	switch {
	case len(envelope) > 0 && envelope[0] == envelopeTx:
		return contents{txs: [][]byte{envelope[1:]}}, nil
	case len(envelope) == 1 && envelope[0] == envelopeTick:
		return contents{}, nil
	}
	return contents{}, errors.New("it is neither a zero byte and a transaction, nor a tick")
}

// check is the node's [chain.Config.Check]. That function must depend on the bytes alone, so it cannot call CheckTx.
func (v Version) check(envelope []byte) error {
	_, err := v.open(envelope)
	return err
}
