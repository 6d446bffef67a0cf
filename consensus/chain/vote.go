package chain

import (
	"context"
	"maps"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A vote is one validator's signature of a header.
type vote struct {
	height Height
	header crypto.Digest
	// state only explains a difference.
	state     crypto.Digest
	signature crypto.Signature
}

func (v vote) encode() []byte {
	w := begin(kindVote)
	w.u64(uint64(v.height))
	w.digest(v.header)
	w.digest(v.state)
	w.raw(v.signature[:])
	return w
}

func decodeVote(data []byte) (vote, error) {
	r := open(kindVote, data)
	v := vote{r.height(), r.digest(), r.digest(), r.signature()}
	return v, r.finish("vote")
}

// vote signs the unsigned headers, and repeats each vote until its header is signed.
func (n *Node) vote(ctx context.Context) error {
	cast := make(map[Height]vote)
	var repeatAt time.Time
	for failing := false; ; {
		v := n.view.Load()
		e := v.signed.epoch
		maps.DeleteFunc(cast, func(h Height, _ vote) bool { return h <= v.signed.height })
		if len(cast) == 0 || !time.Now().Before(repeatAt) {
			for _, old := range cast {
				n.mesh.broadcast(e, old.encode())
			}
			repeatAt = time.Now().Add(beat)
		}
		if len(cast) >= len(v.unsigned) || !e.has(n.key) {
			var repeat <-chan time.Time
			if len(cast) > 0 {
				repeat = time.After(time.Until(repeatAt))
			}
			select {
			case <-ctx.Done():
				return nil
			case <-v.stale:
			case <-repeat:
			}
			continue
		}
		fresh, err := n.sign(ctx, e, v.unsigned[len(cast)])
		if err == nil {
			cast[fresh.height] = fresh
			n.mesh.broadcast(e, fresh.encode())
			n.tally.add(n.key, fresh)
		} else if pause(ctx, beat) != nil {
			return nil //nolint:nilerr // the node has stopped
		} else if !failing {
			n.config.Logger.Warn("cannot sign a header", "height", fresh.height, "error", err)
		}
		failing = err != nil
	}
}

func (n *Node) sign(ctx context.Context, e *epoch, h *header) (vote, error) {
	digest := h.digest()
	var signature crypto.Signature
	if err := detach(ctx, "the signer", func() (err error) {
		signature, err = crypto.Sign(n.config.Signer, e.statement(digest))
		return err
	}); err != nil {
		return vote{height: h.height}, err
	}
	return vote{h.height, digest, h.state, signature}, nil
}
