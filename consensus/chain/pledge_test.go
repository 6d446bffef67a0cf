package chain

import (
	"bytes"
	"context"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Three of five validators can sign a header by themselves, and strong headers must hold against just so many. They
// keep back the quorum of an epoch's last header, and sign a child of it in the same epoch. If a snapshot got the
// other two to sign that child, it would be strong beside the first header of the next epoch.
func TestASnapshotGetsNoSignatureBeyondAPledgedEndOfTheEpoch(t *testing.T) {
	for name, test := range map[string]struct {
		tx    string
		signs bool
	}{
		"the epoch goes on": {tx: "plain", signs: true},
		"the epoch ends":    {tx: "set 0 1 2 3 4 5", signs: false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesis2(5, 0))
				w.silence(0, 1, 2)
				w.start(upTo(5)...)
				h := w.host(4)
				require.NoError(t, h.Submit(w.context(), []byte(test.tx)))
				time.Sleep(5 * time.Second)
				before := h.view.Load()
				require.Zero(t, before.Signed.Height)
				pledged := before.Unsigned[0].Header
				require.Equal(t, pledged.Ref(), before.LastPledge.HeaderRef)
				for _, i := range upTo(5) {
					require.NoError(t, w.host(i).stop())
				}

				child := &format.Header{Head: pledged.Head, State: crypto.Digest{1}}
				child.Height++
				child.Previous = pledged.Hash()
				child.Parent = pledged.Digest()
				chaintest.Sign(t, h.rules.First, child, 0, 1, 2)
				h.config.Sources = []Source{sourceOfOneHeader(child)}
				h.ledger.restore(&ledger{results: map[Height]Result{2: {State: child.State}}}, 2)

				var signed atomic.Bool
				w.setFilter(func(channel uint64, _, _ crypto.PublicKey, msg []byte) []byte {
					signature, err := mesh.DecodeHeaderSignature(msg)
					if channel == mesh.Channel && err == nil && signature.Header == child.Digest() {
						signed.Store(true)
					}
					return msg
				})
				w.start(4)
				time.Sleep(2 * time.Minute)
				require.EqualValues(t, 2, h.Status().Signed.Height)
				require.Equal(t, test.signs, signed.Load())
				require.Equal(t, !test.signs, h.Status().Abstains)
			})
		})
	}
}

// sourceOfOneHeader answers every query with the same header.
func sourceOfOneHeader(h *format.Header) Source {
	source := down()
	source.feed = func(context.Context, Query) (feed, error) {
		return io.NopCloser(bytes.NewReader(format.Frame(h, false))), nil
	}
	return source
}
