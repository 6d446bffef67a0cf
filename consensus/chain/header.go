package chain

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Header is what validators have signed about a block. One that is stored, as JSON for
// instance, can be trusted in place of the genesis: see [NewVerifier].
type Header struct {
	// Height, Epoch, Time and Hash are those of the [Block].
	Height Height        `json:"height"`
	Epoch  uint64        `json:"epoch"`
	Time   time.Time     `json:"time"`
	Hash   crypto.Digest `json:"hash"`
	// State is the application's hash after the block.
	State crypto.Digest `json:"state"`
	// Next are the validators of the next block, ordered by key. If EndsEpoch is set they are
	// new, and their epoch is Epoch+1.
	Next      []Validator `json:"next"`
	EndsEpoch bool        `json:"ends_epoch"`
}

func (t Header) nextEpoch() uint64 {
	if t.EndsEpoch {
		return t.Epoch + 1
	}
	return t.Epoch
}

// A header is a block's head and its result. It is immutable once it has signatures.
type header struct {
	head
	state crypto.Digest
	// next is nil unless the block ends its epoch.
	next       []Validator
	signatures []signature // by ascending author
}

type signature struct {
	author dag.Author
	crypto.Signature
}

// maxHeaderBytes holds the header of the largest committee, with the longest addresses.
const maxHeaderBytes = 512 << 10

// digest returns what validators sign. Through the block's hash it covers the genesis.
func (h *header) digest() crypto.Digest {
	var w writer
	w.digest(h.hash())
	w.digest(h.state)
	w.validators(h.next)
	return crypto.Hash("odontoceti chain header", w)
}

// statement binds a header's digest to the epoch that signs it, and so to the chain.
func (e *epoch) statement(header crypto.Digest) crypto.Digest {
	var w writer
	w.digest(e.committee.Fingerprint())
	w.digest(header)
	return crypto.Hash("odontoceti chain vote", w)
}

func (h *header) encode() []byte {
	w := begin(kindHeader)
	w.head(h.head)
	w.digest(h.state)
	w.validators(h.next)
	writeList(&w, h.signatures, func(s signature) {
		w.author(s.author)
		w.raw(s.Signature[:])
	})
	return w
}

func decodeHeader(data []byte) (*header, error) {
	r := open(kindHeader, data)
	h := &header{head: r.head(), state: r.digest(), next: r.validators()}
	h.signatures = readList(r, func() signature { return signature{r.author(), r.signature()} })
	return h, r.finish("header")
}

// verify returns an error unless enough of e have signed h.
func (e *epoch) verify(h *header) error {
	if h.epoch != e.number {
		return fmt.Errorf("header %d is of epoch %d, and the validators that are known are those of epoch %d", h.height, h.epoch, e.number)
	}
	if h.origin != e.origin && e.origin != (crypto.Digest{}) {
		return fmt.Errorf("header %d is on a fork: it follows another start of epoch %d", h.height, e.number)
	}
	statement := e.statement(h.digest())
	var stake dag.Stake
	for i, s := range h.signatures {
		if i > 0 && s.author <= h.signatures[i-1].author {
			return fmt.Errorf("header %d has signer %d twice or out of order", h.height, s.author)
		}
		if !e.committee.Verify(s.author, statement, s.Signature) {
			return fmt.Errorf("header %d is not signed by validator %d of this chain's epoch %d", h.height, s.author, e.number)
		}
		stake += e.committee.Stake(s.author)
	}
	if stake < e.threshold() {
		return fmt.Errorf("the signers of header %d hold stake %d, less than %d", h.height, stake, e.threshold())
	}
	return nil
}

// beyond returns the place after a header of e.
func (e *epoch) beyond(h *header) (place, error) {
	if h.next == nil {
		return e.after(h.head), nil
	}
	next, err := e.rules.epoch(e.number+1, h.next, h.digest())
	return place{height: h.height, hash: h.hash(), time: h.time, epoch: next}, err
}

// export returns h, after which the validators are those of next.
func (h *header) export(next *epoch) Header {
	return Header{
		Height: h.height, Epoch: h.epoch, Time: h.clock(), Hash: h.hash(),
		State: h.state, Next: slices.Clone(next.validators), EndsEpoch: h.next != nil,
	}
}
