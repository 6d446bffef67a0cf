package sim

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

var errSigner = errors.New("the signer has failed")

// sign starts the signatures that a step has asked for.
func (n *node) sign(draft *dag.Draft, attest engine.Attest) {
	if draft != nil {
		n.callSigner(func(err error) {
			var b *dag.Block
			if err == nil {
				b, err = n.signBlock(*draft)
				n.ok(err)
			}
			if n.engine != nil {
				n.engine.BlockSigned(n.clock(), b, err)
			}
		})
	}
	if attest.Index != 0 {
		n.callSigner(func(failure error) {
			var reply *wire.SignReply
			commit, err := n.journal.Commit(attest.End, attest.Index)
			if err == nil && failure == nil {
				reply, err = wire.SignCommit(n.cast.Committee, n.cast.Keys[n.author], &commit.Summary)
			}
			if errors.Is(err, journal.ErrTrimmed) {
				err = nil // the engine gets no reply, and goes on
			}
			if n.ok(err) {
				n.engine.CommitSigned(n.clock(), reply, failure)
			}
		})
	}
}

func (n *node) callSigner(answer func(error)) {
	var call SignerCall
	if n.Signer != nil {
		call = n.Signer(n.now, n.author)
	}
	n.later(call.Takes, func() {
		if call.Fails {
			answer(errSigner)
		} else {
			answer(nil)
		}
		if n.engine != nil {
			n.step()
		}
	})
}

func (n *node) signBlock(d dag.Draft) (*dag.Block, error) {
	if n.attack != nil && n.attack.draft != nil {
		n.attack.draft(&d)
	}
	b, err := d.Sign(n.cast.Committee, n.cast.Keys[n.author])
	if err == nil {
		n.network.signed[b.Header()] = true
		n.oracle.signed(n, b)
		n.payloads.note(b)
	}
	return b, err
}
