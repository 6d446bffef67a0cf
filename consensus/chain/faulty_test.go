package chain

import (
	"bytes"
	"context"
	stdcrypto "crypto"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/wal"
)

func spoilState(from Height, salt byte) func(*Block, *Result) {
	return func(b *Block, r *Result) {
		if b.Height >= from {
			r.State[0] += salt
		}
	}
}

func TestANodeThatDivergesStopsAndTheRestGoOn(t *testing.T) {
	for name, corrupt := range map[string]func(*Block, *Result){
		"state":      spoilState(2, 1),
		"validators": func(b *Block, r *Result) { r.Validators = b.Validators[min(b.Height-1, 1):] },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesisOf(6))
				w.host(5).ledger.corrupt = corrupt
				w.host(6).ledger.corrupt = corrupt
				w.start(upTo(6)...)
				w.follower(6, w.source(0))
				w.grow(0, 4)
				for _, i := range []int{5, 6} {
					h := w.host(i)
					err := h.ended()
					require.ErrorIs(t, err, ErrDiverged)
					require.ErrorContains(t, err, "at height 2")
					require.ErrorContains(t, err, name)
					w.start(i)
					require.ErrorIs(t, h.ended(), ErrDiverged, "a restart does not help")
					h.ledger.corrupt = nil
					h.ledger.restore(w.host(0).ledger, 1)
					h.config.SignAgain = 2
					w.start(i)
				}
				w.commit(5, "mended")
				w.agree(upTo(7)...)
			})
		})
	}
}

func TestNoHeaderIsSignedIfApplicationsDisagree(t *testing.T) {
	for _, groups := range []int{2, 6} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesisOf(6))
			w.delay = 10 * time.Millisecond
			for i := range 6 {
				w.host(i).ledger.corrupt = spoilState(1, byte(i%groups))
			}
			w.start(upTo(6)...)
			require.NoError(t, w.host(0).Submit(t.Context(), []byte("a")))
			for i := range 6 {
				require.ErrorIs(t, w.host(i).ended(), ErrDiverged)
				require.Zero(t, w.host(i).Status().Signed.Height)
			}
		})
	}
}

// rogue runs a bare Core with the key of host i, which proposes whatever it is given.
func (w *world) rogue(i int) *consensus.Core {
	r, err := w.genesis.resolve()
	require.NoError(w.t, err)
	network, err := w.network(keyOf(i)).open(0, r.Validators)
	require.NoError(w.t, err)
	core, err := consensus.New(consensus.Config{Committee: r.First.Committee, Signer: signerOf(i), Transport: network, Storage: wal.NewMemory()})
	require.NoError(w.t, err)
	w.background(func(ctx context.Context) { _ = core.Run(ctx) })
	return core
}

func (w *world) background(task func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { task(ctx) })
	w.t.Cleanup(func() {
		cancel()
		done.Wait()
	})
}

func TestAFaultyProposerGetsOnlyItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Params.MaxTransactionBytes = 1000
		g.MaxBlockBytes = 6 * 5000
		w := newWorld(t, g)
		w.delay = 10 * time.Millisecond
		w.start(upTo(5)...)
		w.follower(6, w.source(0))
		core := w.rogue(5)
		w.background(func(ctx context.Context) {
			for lifecycle.Pause(ctx, time.Millisecond) == nil {
				_ = core.TrySubmit(append([]byte{format.EnvelopeTransaction}, make([]byte, 968)...))
			}
		})
		taken := w.load(upTo(5), func() { time.Sleep(2 * time.Second) })
		w.reach(w.grow(0, 2), 6)
		requireOnce(t, w.host(6).ledger, taken)
		most := 0
		for _, b := range w.host(6).ledger.all() {
			require.True(t, b.Time.Year() > 1970)
			most = max(most, len(slices.DeleteFunc(b.Transactions, func(tx Transaction) bool { return len(tx.Data) < 968 })))
		}
		require.Equal(t, 5, most)
	})
}

func TestEvidenceIsAgreedOnceInAnEpoch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.start(upTo(5)...)
		r, err := w.genesis.resolve()
		require.NoError(t, err)
		network, err := w.network(keyOf(5)).open(0, r.Validators)
		require.NoError(t, err)
		synctest.Wait()
		for _, b := range chaintest.Twins(t, r.First, 5, 1) {
			for i := range 5 {
				require.True(t, network.Send(keyOf(i), b.Bytes()))
			}
		}
		w.reach(1, upTo(5)...)
		require.NoError(t, w.host(0).stop())
		w.start(0)
		w.grow(0, 10)
		blocks := w.agree(upTo(5)...)
		require.Len(t, blocks, 11)
		require.Len(t, blocks[0].Evidence, 1)
		require.Equal(t, keyOf(5), blocks[0].Validators[blocks[0].Evidence[0].First.Author].Key)

		b := format.NewBuilder(w.host(1).view.Load().Signed)
		b.Add(format.Commit{Proposals: []format.Proposal{chaintest.Proposal(0, chaintest.Accusation(t, r.First, 5, 2))}})
		require.False(t, b.Waiting(), "a builder that starts from a header knows of the first")
	})
}

func randomRequest(random *rand.Rand) []byte {
	id := mesh.RequestID(random.Uint64())
	query := format.Query{From: format.Height(random.IntN(9)), HeadersOnly: random.IntN(2) == 0}
	checkpoint := mesh.CheckpointRequest{
		Epoch:  random.Uint64N(2),
		Commit: consensus.Index(random.IntN(40)),
		Offset: random.Uint32() >> random.IntN(33),
	}
	requests := [][]byte{
		mesh.EncodeRequest(id, mesh.FeedRequest{Cursor: format.FeedCursor{Query: query, Part: random.Uint32N(4)}}),
		mesh.EncodeRequest(id, mesh.SubmitRequest{Transactions: []string{"smuggled"}}),
		mesh.EncodeRequest(id, checkpoint),
		mesh.Reply{ID: id, Granted: true, Content: []byte("nobody asked")}.Encode(),
	}
	return requests[random.IntN(len(requests))]
}

// A faulty validator garbles, forges and floods on the mesh for the whole run, through crashes of another and epochs.
func TestAFaultyValidatorOnTheMesh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(11))
		w.delay = 20 * time.Millisecond
		random := rand.New(rand.NewPCG(3, 4))
		w.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
			if channel == mesh.Channel && from == keyOf(9) {
				msg = bytes.Clone(msg)
				msg[len(msg)-1-random.IntN(len(msg)-1)]++
			}
			return msg
		})
		w.start(upTo(10)...)
		flooder, err := w.network(keyOf(10)).open(mesh.Channel, innerValidators(w.genesis.Validators))
		require.NoError(t, err)
		w.background(func(ctx context.Context) {
			random := rand.New(rand.NewPCG(5, 6))
			for lifecycle.Pause(ctx, 5*time.Millisecond) == nil {
				request := randomRequest(random)
				to := keyOf(random.IntN(10))
				flooder.Send(to, request)
				flooder.Send(to, mesh.HeaderSignature{Height: format.Height(random.IntN(20)), Header: crypto.Hash("", request)}.Encode())
			}
		})
		w.grow(0, 2)
		require.NoError(t, w.host(8).stop())
		w.commit(0, "set 0 1 2 3 4 5 6 7 8 9 10*2")
		w.start(8)
		w.reach(3, 8)
		start := time.Now()
		w.grow(8, 5)
		require.Less(t, time.Since(start), 5*time.Second)
		w.agree(upTo(9)...)
		require.Zero(t, w.host(0).ledger.counts()["smuggled"])
	})
}

type hungSigner struct {
	crypto.Signer
	hung chan struct{}
}

func (s hungSigner) Sign(io.Reader, []byte, stdcrypto.SignerOpts) ([]byte, error) {
	<-s.hung
	panic("the module is gone")
}

func TestASignerThatHangsHoldsUpNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		signer := hungSigner{signerOf(5), make(chan struct{})}
		defer close(signer.hung)
		w.host(5).config.Signer = signer
		w.start(upTo(6)...)
		w.grow(0, 3)
		w.agree(upTo(6)...)
		require.NoError(t, w.host(5).stop())
	})
}

func TestAFaultyProposerCannotBackdate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.delay = 10 * time.Millisecond
		w.start(upTo(5)...)
		core := w.rogue(5)
		var worst time.Duration
		for i := range 3 {
			height := w.grow(0, 1)
			time.Sleep(time.Second)
			for range 1 + i%3 { // moves the commits' time past the interval
				_, err := core.SubmitWait(w.context(), []byte{format.EnvelopeTick})
				require.NoError(t, err)
			}
			time.Sleep(time.Minute)
			sent := time.Now()
			require.NoError(t, core.TrySubmit(append([]byte{format.EnvelopeTransaction}, "after the deadline"...)))
			w.reach(height+1, 0)
			worst = max(worst, sent.Sub(w.host(0).ledger.all()[height].Time))
		}
		require.Less(t, worst, time.Second, "the block is dated that long before its transaction existed")
	})
}

func TestVotesOfOnePeerWakeNoReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.start(upTo(5)...)
		flooder, err := w.network(keyOf(5)).open(mesh.Channel, innerValidators(w.genesis.Validators))
		require.NoError(t, err)
		synctest.Wait()
		views := 0
		for i := range 1000 {
			before := w.host(0).view.Load()
			flooder.Send(keyOf(0), mesh.HeaderSignature{Height: 1, State: crypto.Digest{byte(i)}}.Encode())
			synctest.Wait()
			if w.host(0).view.Load() != before {
				views++
			}
		}
		require.Less(t, views, 10, "views published in no time, each of which wakes every feed")
	})
}

func TestARestartDoesNotHideThatAllDiverged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.delay = 60 * time.Millisecond
		for i := range 6 {
			w.host(i).ledger.corrupt = spoilState(1, byte(i))
		}
		w.start(upTo(6)...)
		w.load(upTo(6), func() { time.Sleep(3 * time.Second) })
		for round := range 3 {
			for i := range 6 {
				applied := w.host(i).Status().Applied
				require.ErrorIs(t, w.host(i).ended(), ErrDiverged, "restart %d, host %d, applied %d", round, i, applied)
			}
			w.start(upTo(6)...)
			w.load(upTo(6), func() { time.Sleep(3 * time.Second) })
		}
		for i := range 6 {
			_ = w.host(i).ended()
		}
	})
}
