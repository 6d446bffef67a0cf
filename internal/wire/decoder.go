package wire

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A Decoder turns a peer's bytes into a message that the engine may trust to be
// well formed and signed. It is the only way in for blocks from peers. It is
// safe for concurrent use.
type Decoder struct {
	Committee *dag.Committee
	// Check, if set, is applied to every transaction.
	Check func(tx []byte) error
	// Verified, if set, reports whether a header's signature is already known to be good.
	Verified func(dag.Header) bool
}

// Decode returns the message in data, or nil for a kind that this release does not know. The message may share memory
// with data.
func (d Decoder) Decode(from dag.Author, data []byte) (Message, error) {
	if len(data) > limits.Message {
		return nil, fmt.Errorf("the message has %d bytes, more than %d", len(data), limits.Message)
	}
	r, k := open(data)
	if r.Err() != nil {
		return nil, r.Finish("message")
	}
	var m Message
	switch k {
	case kindBlock:
		b, err := d.block(data)
		if err != nil {
			return nil, err
		}
		return Block{b}, nil
	case kindShort:
		m = d.short(r, data)
	case kindDigestRequest:
		m = d.digestRequest(r)
	case kindDigestAnswer:
		m = d.digestAnswer(r)
	case kindStatus:
		m = d.status(r)
	case kindFetch:
		refs := codec.ReadList(r.Reader, refBytes, r.ref)
		r.atMost(len(refs), MaxFetch)
		m = Fetch{refs}
	case kindListRequest:
		m = r.listRequest()
	case kindListing:
		m = d.listing(r)
	case kindReadRequest:
		positions := codec.ReadList(r.Reader, 8, r.position)
		r.atMost(len(positions), MaxItems)
		m = ReadRequest{positions}
	case kindReport:
		m = d.report(r)
	case kindTipsRequest:
		m = TipsRequest{r.round()}
	case kindTips:
		m = d.tips(r)
	case kindBundle:
		m = d.bundle(r, d.wholeBlock)
	case kindShortBundle:
		m = d.shortBundle(r)
	case kindSignRequest:
		m = SignRequest{r.index()}
	case kindSignReply:
		m = d.signReply(r, from)
	case kindStreamRequest, kindStreamReply:
		r.Fail(errFirstRelease)
	default:
		return nil, nil
	}
	if err := r.Finish("message"); err != nil {
		return nil, err
	}
	return m, nil
}

func (d Decoder) known(h dag.Header) bool { return d.Verified != nil && d.Verified(h) }

func (d Decoder) verify(h dag.Header) error {
	if d.known(h) {
		return nil
	}
	return h.Verify(d.Committee)
}

func (d Decoder) block(data []byte) (*dag.Block, error) {
	b, err := dag.ParseBlock(d.Committee, data)
	if err != nil {
		return nil, err
	}
	if err := d.verify(b.Header()); err != nil {
		return nil, err
	}
	return b, d.checkTransactions(b)
}

// short decodes a short block. It checks the signature at once, so that only signed blocks wait to be rebuilt.
func (d Decoder) short(r reader, data []byte) *Short {
	s := r.short(d.Committee, data)
	if r.Err() == nil {
		r.Fail(d.verify(s.Header))
	}
	if r.Err() == nil && d.Check != nil {
		r.Fail(s.checkPayload(d.Check))
	}
	return s
}

// checkAll checks the signatures and transactions of parsed blocks. It verifies the signatures in one batch.
func (d Decoder) checkAll(blocks []*dag.Block) error {
	var headers []dag.Header
	for _, b := range blocks {
		if !d.known(b.Header()) {
			headers = append(headers, b.Header())
		}
	}
	if err := dag.VerifyHeaders(d.Committee, headers); err != nil {
		return err
	}
	for _, b := range blocks {
		if err := d.checkTransactions(b); err != nil {
			return err
		}
	}
	return nil
}

func (d Decoder) checkTransactions(b *dag.Block) error {
	if d.Check == nil {
		return nil
	}
	for tx := range b.Transactions() {
		if err := d.Check(tx); err != nil {
			return failsCheck(b.Ref(), err)
		}
	}
	return nil
}

func failsCheck(block dag.Ref, err error) error {
	return fmt.Errorf("block %v has a transaction that fails the check: %w", block, err)
}

func (d Decoder) status(r reader) Status {
	m := r.status()
	switch ours := d.Committee.Fingerprint(); {
	case r.Err() != nil:
	case m.Fingerprint != ours:
		r.Fail(fmt.Errorf("%w: its fingerprint is %v, and ours is %v", ErrOtherCommittee, m.Fingerprint, ours))
	case m.Newest != dag.Header{}:
		r.Fail(d.verify(m.Newest))
	}
	return m
}

// ErrOtherCommittee marks a peer or a log whose agreed parameters are not ours.
var ErrOtherCommittee = errors.New("it belongs to another committee or has other agreed parameters")

func (d Decoder) signReply(r reader, from dag.Author) SignReply {
	m := SignReply{Index: r.index(), Digest: r.Digest(), Signature: r.Signature()}
	if r.Err() == nil && !d.Committee.Verify(from, Statement(d.Committee, m.Index, m.Digest), m.Signature) {
		r.Fail(fmt.Errorf("the signature of commit %d is not its sender's", m.Index))
	}
	return m
}
