package abcinode

import (
	"errors"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An envelope is one transaction of the chain. Its first byte tells what it holds.
const (
	// envelopeTx holds one transaction of the application. Only Version1 orders it.
	envelopeTx = iota
	// envelopeTick only causes a block. The application never sees it.
	envelopeTick
	// envelopeParcel holds transactions of the application that stay together. Only Version2 has it.
	envelopeParcel
)

const (
	lengthBytes = 4
	// parcelHeadBytes are the kind, the attempt, the gas, and the count of transactions. Each of those follows its length.
	parcelHeadBytes = 1 + 4 + 8 + 4
	// maxParcelTxs bounds how long a validator takes to check a follower's parcel.
	maxParcelTxs = 512
)

// framingBytes is what the envelope of one transaction adds to it.
func (v Version) framingBytes() int {
	if v == Version1 {
		return 1
	}
	return parcelHeadBytes + lengthBytes
}

// The contents of an envelope have no transactions if it is a tick.
type contents struct {
	txs [][]byte
	// attempt makes the envelope new to a chain that has ordered it before, in vain.
	attempt uint32
	// gas is what CheckTx wanted for them on the node that sealed the envelope.
	gas chain.Weight
}

// seal needs just one transaction for Version1.
func (v Version) seal(c contents) []byte {
	if v == Version1 {
		return slices.Concat([]byte{envelopeTx}, c.txs[0])
	}
	w := codec.Writer{envelopeParcel}
	w.U32(c.attempt)
	w.U64(uint64(c.gas))
	codec.WriteList(&w, c.txs, w.Bytes)
	return w
}

// tick returns the one that causes the block after a state. Version2 orders equal bytes once,
// so each block needs another, which a faulty validator must not be able to use up beforehand.
func (v Version) tick(s *state) []byte {
	if v == Version1 {
		return []byte{envelopeTick}
	}
	hash := s.State()
	return slices.Concat([]byte{envelopeTick}, hash[:])
}

// open returns an error for an envelope that no block may have. The transactions share its memory.
func (v Version) open(envelope []byte) (c contents, err error) {
	if v == Version1 {
		return openFirst(envelope)
	}
	r := codec.NewReader(envelope)
	switch r.U8() {
	case envelopeTick:
		r.Raw(len(crypto.Digest{}))
	case envelopeParcel:
		c.attempt = r.U32()
		c.gas = chain.Weight(r.U64())
		count := r.Count(lengthBytes)
		if count == 0 || count > maxParcelTxs {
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

var errNoEnvelope = errors.New("it is neither a parcel of transactions nor a tick")

func openFirst(envelope []byte) (contents, error) {
	switch {
	case len(envelope) > 0 && envelope[0] == envelopeTx:
		return contents{txs: [][]byte{envelope[1:]}}, nil
	case len(envelope) == 1 && envelope[0] == envelopeTick:
		return contents{}, nil
	}
	return contents{}, errors.New("it is neither a zero byte and a transaction, nor a tick")
}

// check is the chain's Check. That must be pure, so it cannot be CheckTx.
func (v Version) check(envelope []byte) error {
	_, err := v.open(envelope)
	return err
}
