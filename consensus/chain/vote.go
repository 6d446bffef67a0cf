package chain

import (
	"context"
	"maps"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A vote is one validator's signature of a header.
type vote struct {
	height format.Height
	header crypto.Digest
	// state only explains a difference.
	state     crypto.Digest
	signature crypto.Signature
}

func (v vote) encode() []byte {
	w := codec.Begin(format.KindVote, 0)
	w.U64(uint64(v.height))
	w.Digest(v.header)
	w.Digest(v.state)
	w.Raw(v.signature[:])
	return w
}

func decodeVote(data []byte) (vote, error) {
	r := codec.OpenAs(format.KindVote, data)
	v := vote{format.Height(r.U64()), r.Digest(), r.Digest(), r.Signature()}
	return v, r.Finish("vote")
}

// vote signs the unsigned headers, and repeats each vote until its header is signed.
func (n *Node) vote(ctx context.Context) error {
	cast := make(map[format.Height]vote)
	var repeatAt time.Time
	for failing := false; ; {
		v := n.view.Load()
		e := v.signed.Epoch
		maps.DeleteFunc(cast, func(h format.Height, _ vote) bool { return h <= v.signed.Height })
		if len(cast) == 0 || !time.Now().Before(repeatAt) {
			for _, old := range cast {
				n.mesh.broadcast(e, old.encode())
			}
			repeatAt = time.Now().Add(beat)
		}
		if len(cast) >= len(v.unsigned) || !e.Has(n.key) {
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

func (n *Node) sign(ctx context.Context, e *format.Epoch, h *format.Header) (vote, error) {
	digest := h.Digest()
	var signature crypto.Signature
	if err := lifecycle.Detach(ctx, "the signer", func() (err error) {
		signature, err = crypto.Sign(n.config.Signer, e.Statement(digest))
		return err
	}); err != nil {
		return vote{height: h.Height}, err
	}
	return vote{h.Height, digest, h.State, signature}, nil
}
