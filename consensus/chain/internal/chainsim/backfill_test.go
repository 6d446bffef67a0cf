package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// missedEpochWorld returns an idle one in which the laggard is down, and has missed an epoch.
// Each transaction of the epoch is its number, printed in txFormat.
func missedEpochWorld(t *testing.T, txs int, txFormat string) *World {
	config := sixOf(6, 1)
	config.Patience = time.Hour
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(5)...)
	for i := range txs {
		tx := fmt.Sprintf(txFormat, i)
		w.Submit(0, tx)
		w.awaitOrdered(t, tx)
	}
	w.nextEpoch(t)
	return w
}

// pastEpochWorld returns one in which the missed epoch has 40 MB, and uplinks are narrow.
func pastEpochWorld(t *testing.T) *World {
	w := missedEpochWorld(t, 200, "%-200000d")
	w.config.Uplink = uplinkBytes
	return w
}

// backfillBeside returns how long the laggard needs from an empty disk while the faulty host has a fault.
func (w *World) backfillBeside(t *testing.T, fault Fault) time.Duration {
	w.Corrupt(faulty, fault)
	w.wipe(laggard)
	w.Start(laggard)
	return w.await(t, func() bool { return w.HeightOf(laggard) == w.Height() })
}

// The faulty host shows its newest header at once, and each reply with blocks comes late or never.
func TestASlowSenderOfAPastEpoch(t *testing.T) {
	testsize.OnlyLong(t)
	w := pastEpochWorld(t)
	mute := w.backfillBeside(t, Mute())
	for _, after := range []time.Duration{never, tuning.RangePatience * 9 / 10} {
		var held int
		slow := w.backfillBeside(t, Fault{Send: func(m Message) {
			const oneHeader = 1000
			if len(m.Bytes) < oneHeader {
				w.Inject(m)
				return
			}
			held++
			w.After(after, func() { w.Inject(m) })
		}})
		requireAtMostTwice(t, mute, slow, fmt.Sprint("blocks after ", after))
		require.Positive(t, held)
	}
}

// The blocks are small, so that a stripe has many. The faulty host sends a true one just within each patience.
func TestADripOfAPastEpoch(t *testing.T) {
	w := missedEpochWorld(t, 400, "t%d")
	mute := w.backfillBeside(t, Mute())

	dripped := 0
	drip := Mute()
	drip.Receive = func(m Message) {
		if answerOnlyProbes(w, m) == 0 {
			return
		}
		id, body := decodeRequest(m)
		asked := body.(mesh.FeedRequest).Cursor
		p := w.hosts[faulty].process
		one := format.FeedCursor{Query: format.Query{Trusted: asked.Trusted, From: asked.From, Count: 1}}
		if one.Begin(p.state.Signed.Height) != nil {
			return
		}
		pieces, err := p.store.Pieces(p.state.Contents, &one, tuning.ReplyBytes)
		require.NoError(t, err)
		rest := format.FeedCursor{Query: format.Query{Trusted: asked.From, From: asked.From + 1, Count: max(asked.Count, 2) - 1}}
		var after time.Duration
		if asked.Count != 1 { // the first stripe has one block, and earns it a long one
			after = tuning.RangePatience * 9 / 10
			dripped++
		}
		w.grant(m, id, after, mesh.FeedReply{Next: rest, Pieces: pieces}.Encode())
	}
	requireAtMostTwice(t, mute, w.backfillBeside(t, drip), "a drip")
	require.Positive(t, dripped)
}

// wipe crashes a host, and gives it a new disk and application.
func (w *World) wipe(host int) {
	w.Crash(host)
	h := w.hosts[host]
	h.disk = chaintest.NewDisk(&h.fuse)
	h.application = newApplication(h)
	h.book = newBook()
	h.shown = 0
}

// Nobody sends the first block, so all that comes has to wait for it.
func TestABackfillHoldsABoundedAmount(t *testing.T) {
	testsize.OnlyLong(t)
	w := pastEpochWorld(t)
	for _, h := range w.hosts {
		h.deaf = func(m Message) bool {
			_, body := decodeRequest(m)
			request, found := body.(mesh.FeedRequest)
			return found && request.Cursor.From == 1
		}
	}
	var received int
	w.hosts[laggard].deaf = func(m Message) bool {
		received += len(m.Bytes)
		return false
	}
	w.Start(laggard)
	require.NoError(t, w.Run(30*time.Second))
	require.Zero(t, w.HeightOf(laggard))
	require.InDelta(t, tuning.BackfillBytes, received, tuning.BackfillPeers*tuning.ReplyBytes)
}
