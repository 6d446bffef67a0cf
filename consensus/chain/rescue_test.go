package chain

import (
	"bytes"
	stdcrypto "crypto"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

type switchedSigner struct {
	crypto.Signer
	off atomic.Bool
}

func (s *switchedSigner) Sign(random io.Reader, digest []byte, opts stdcrypto.SignerOpts) ([]byte, error) {
	if s.off.Load() {
		return nil, chaintest.ErrCrash
	}
	return s.Signer.Sign(random, digest, opts)
}

func (n *Node) meshTransport() consensus.Transport {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.meshEnd.transport
}

func (w *world) until(holds func() bool) {
	w.t.Helper()
	for start := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		require.Less(w.t, time.Since(start), time.Minute)
	}
}

// Validator 5 is stranded with a block that has expired. The checkpoint that it asks for comes only after it
// has caught up from validator 4, which keeps more, and before it has signed again.
func TestALateCheckpointOrdersNothingTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Params.Depth = 8
		w := newWorld(t, g)
		w.delay = 10 * time.Millisecond
		for i := range 4 {
			w.host(i).config.Tune = func(c *consensus.Config) { c.RetainBytes = 1 }
		}
		h := w.host(5)
		signer := &switchedSigner{Signer: signerOf(5)}
		h.config.Signer = signer
		w.start(upTo(6)...)
		w.reach(w.grow(0, 3), 5)
		time.Sleep(150 * time.Millisecond)
		w.setFilter(func(_ uint64, from, to crypto.PublicKey, msg []byte) []byte {
			if from == keyOf(5) || to == keyOf(5) {
				return nil
			}
			return msg
		})
		require.NoError(t, h.Submit(t.Context(), []byte("pay")))
		w.outrun(upTo(4)...)
		require.Positive(t, h.Status().Core.InFlightBytes)
		time.Sleep(10 * time.Second)

		signer.off.Store(true)
		var id []byte
		var deliver atomic.Pointer[func()]
		senders := map[crypto.PublicKey]consensus.Transport{}
		for i := range 5 {
			senders[keyOf(i)] = w.host(i).meshTransport()
		}
		w.setFilter(func(channel uint64, from, to crypto.PublicKey, msg []byte) []byte {
			switch {
			case channel == 0 && deliver.Load() == nil && (from == keyOf(4) && to == keyOf(5) || from == keyOf(5) && to == keyOf(4)):
				return nil
			case channel == mesh.Channel && codec.Kind(msg[1]) == format.KindCheckpointRequest:
				id = msg[2:10]
			case channel == mesh.Channel && codec.Kind(msg[1]) == format.KindReply && bytes.Equal(msg[2:10], id) && msg[10] == 1:
				deliver.Store(new(func() { senders[from].Send(to, msg) }))
				return nil
			}
			return msg
		})
		w.until(func() bool { return deliver.Load() != nil })
		at := h.view.Load().Signed.Commit
		w.until(func() bool { return h.Status().Core.Committed >= at })
		w.setFilter(nil)
		(*deliver.Load())()
		time.Sleep(time.Second)
		signer.off.Store(false)
		time.Sleep(10 * time.Second)
		w.commit(5, "back")
		require.Equal(t, 1, w.host(0).ledger.counts()["pay"])
	})
}

func TestAFailingSignerIsNotTakenForAClockThatIsAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.delay = 10 * time.Millisecond
		h := w.host(5)
		signer := &switchedSigner{Signer: signerOf(5)}
		h.config.Signer = signer
		w.start(upTo(6)...)
		w.reach(w.grow(0, 2), 5)
		time.Sleep(3 * time.Minute) // the last commit's time grows stale
		signer.off.Store(true)
		require.NoError(t, h.Submit(t.Context(), []byte("pay")))
		time.Sleep(10 * time.Second)
		for range 60 {
			time.Sleep(time.Second)
			require.Equal(t, consensus.StateStuckSigner, h.Status().Core.State)
		}
		signer.off.Store(false)
		time.Sleep(3 * time.Second)
		require.Equal(t, 1, w.host(0).ledger.counts()["pay"])
	})
}
