package chainsim

import (
	"crypto/sha256"
	"math"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
)

// Traffic is the bytes of transactions that honest hosts have moved.
type Traffic struct {
	// Submitted counts each transaction once.
	Submitted int
	// Leftovers is what validators that have left have sent for the first time. It has no other way into a block.
	Leftovers int
	// Resent is all else that has gone to a source or a peer while no client waited for that.
	Resent int
	// Reproposed is what a host has given to its Cores more than once.
	Reproposed int
}

// measure counts what a step sends.
func (o *oracle) measure(h *host, out *machine.Output) {
	for _, overdue := range out.Pool.Overdue {
		o.counts.Overdue += overdue.Count
	}
	for _, submission := range out.Pool.Submissions {
		o.passedOn(h, submission.Data)
	}
	for _, send := range out.Sends {
		for _, tx := range relayed(Message{Channel: mesh.Channel, Bytes: send.Bytes}) {
			o.passedOn(h, tx)
		}
	}
	if out.Core.Propose == nil {
		return
	}
	for _, proposal := range out.Core.Propose.Transactions {
		tx := proposal.Data
		t := o.transactions[sha256.Sum256([]byte(tx))]
		if slices.Contains(t.proposers, h) {
			o.counts.Reproposed += len(tx)
		} else {
			t.proposers = append(t.proposers, h)
		}
	}
}

// passedOn counts a transaction that a host's pool sends to a source or a peer.
func (o *oracle) passedOn(h *host, tx string) {
	t := o.transaction(tx)
	if t.sent || h.process.state.Signed.Epoch.Has(h.key) {
		o.counts.Resent += len(tx)
	} else {
		o.counts.Leftovers += len(tx)
	}
	t.sent = true
}

// relayed returns the transactions that a message passes on to a peer, if any.
func relayed(m Message) []string {
	if m.Channel != mesh.Channel {
		return nil
	}
	_, body, _ := mesh.DecodeRequest(m.Bytes, math.MaxInt) // Any other message has no body.
	request, _ := body.(mesh.SubmitRequest)
	return request.Transactions
}
