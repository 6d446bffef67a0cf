package dag

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

var errNoCommittee = errors.New("dag: the committee is nil")

// A Header is the part of a block that proves who signed it for which round.
type Header struct {
	Author Author `json:"author"`
	Round  Round  `json:"round"`
	// Body is the digest of the rest of the block.
	Body      crypto.Digest    `json:"body"`
	Signature crypto.Signature `json:"signature"`
}

// Ref returns the name that the block has in committee c, which must not be nil.
// Its digest is what the author signs.
func (h Header) Ref(c *Committee) Ref {
	var buffer [len(c.fingerprint) + refBytes]byte // on the stack, since every block comes through here
	signed := append(buffer[:0], c.fingerprint[:]...)
	signed = binary.BigEndian.AppendUint16(signed, uint16(h.Author))
	signed = binary.BigEndian.AppendUint64(signed, uint64(h.Round))
	signed = append(signed, h.Body[:]...)
	return Ref{h.Round, h.Author, crypto.Hash("odontoceti block", signed)}
}

// Verify returns an error unless the author is a member of c and signed h for c.
func (h Header) Verify(c *Committee) error {
	if c == nil {
		return errNoCommittee
	}
	if err := h.check(c); err != nil {
		return fmt.Errorf("dag: invalid header: %w", err)
	}
	if !c.Verify(h.Author, h.Ref(c).Digest, h.Signature) {
		return fmt.Errorf("dag: the block of round %d is not signed by author %d of this committee", h.Round, h.Author)
	}
	return nil
}

// VerifyHeaders is [Header.Verify] for many headers, and faster.
func VerifyHeaders(c *Committee, headers []Header) error {
	for chunk := range slices.Chunk(headers, batchSize) {
		if c != nil && verifyBatch(c, chunk) {
			continue
		}
		// A batch does not say which header is bad, so each is verified alone.
		for _, h := range chunk {
			if err := h.Verify(c); err != nil {
				return err
			}
		}
	}
	return nil
}

// batchSize is where a larger batch stops being faster.
const batchSize = 64

func verifyBatch(c *Committee, headers []Header) bool {
	var batch crypto.Batch
	for _, h := range headers {
		if h.check(c) != nil {
			return false
		}
		batch.Add(c.verifiers[h.Author], h.Ref(c).Digest, h.Signature)
	}
	return batch.Verify()
}

func (h Header) check(c *Committee) error {
	if int(h.Author) >= c.Size() {
		return fmt.Errorf("author %d is not among the %d members", h.Author, c.Size())
	}
	if h.Round == 0 || h.Round > maxRound {
		return fmt.Errorf("round %d is out of range", h.Round)
	}
	return nil
}
