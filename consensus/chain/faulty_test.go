package chain

import (
	"bytes"
	"context"
	stdcrypto "crypto"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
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
				w.host(5).ledger.corrupt, w.host(6).ledger.corrupt = corrupt, corrupt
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
	core, err := consensus.New(consensus.Config{Committee: r.first.committee, Signer: signerOf(i), Transport: network, Storage: wal.NewMemory()})
	require.NoError(w.t, err)
	w.background(func(ctx context.Context) { _ = core.Run(ctx) })
	return core
}

func (w *world) background(task func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { task(ctx) })
	w.t.Cleanup(func() { cancel(); done.Wait() })
}

func TestAFaultyProposerGetsOnlyItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Params.MaxTransactionBytes, g.MaxBlockBytes = 1000, 6*5000
		w := newWorld(t, g)
		w.delay = 10 * time.Millisecond
		w.start(upTo(5)...)
		w.follower(6, w.source(0))
		core := w.rogue(5)
		w.background(func(ctx context.Context) {
			for pause(ctx, time.Millisecond) == nil {
				_ = core.TrySubmit(append([]byte{envelopeTransaction}, make([]byte, 968)...))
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

func TestEndlessEmptyCommitsStillLetTheLogBeTrimmed(t *testing.T) {
	r, err := genesisOf(1).resolve()
	require.NoError(t, err)
	b := newBuilder(r.origin())
	for i := range consensus.Index(maxCommits - 1) {
		b.take(0, []byte{envelopeTick})
		require.Nil(t, b.reach(i+1, dag.Time(time.Hour)))
	}
	b.take(0, []byte{envelopeTick})
	require.Equal(t, consensus.Index(maxCommits), b.reach(maxCommits, dag.Time(time.Hour)).commit)
	require.False(t, b.waiting())
}

func twins(t testing.TB, e *epoch, i int, round dag.Round) (blocks [2]*dag.Block) {
	self, _ := e.committee.Author(keyOf(i))
	parents := []dag.Ref{{Author: self, Round: round - 1}}
	for a := range dag.Author(e.committee.Size()) {
		if a != self {
			parents = append(parents, dag.Ref{Author: a, Round: round - 1})
		}
	}
	for j := range parents {
		parents[j].Digest[0] = byte(round - 1)
	}
	for j := range blocks {
		var err error
		blocks[j], err = dag.Draft{Author: self, Round: round, Time: dag.Time(j), Parents: parents}.Sign(e.committee, signerOf(i))
		require.NoError(t, err)
	}
	return blocks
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
		for _, b := range twins(t, r.first, 5, 1) {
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

		b, other := newBuilder(w.host(1).view.Load().signed), twins(t, r.first, 5, 2)
		b.take(0, append([]byte{envelopeEvidence}, dag.Equivocation{First: other[0].Header(), Second: other[1].Header()}.Bytes()...))
		require.False(t, b.waiting(), "a builder that starts from a header knows of the first")
	})
}

func TestEnvelopesThatNoCoreTakes(t *testing.T) {
	r, err := genesisOf(6).resolve()
	require.NoError(t, err)
	h := twins(t, r.first, 5, 1)[0].Header()
	for _, envelope := range [][]byte{
		{envelopeTransaction}, {envelopeTick, 0}, {envelopeEvidence}, {3},
		append([]byte{envelopeEvidence}, dag.Equivocation{First: h, Second: h}.Bytes()...),
		make([]byte, 2+r.Params.MaxTransactionBytes),
	} {
		require.Error(t, r.first.checkEnvelope(envelope, nil))
	}
}

// A faulty validator garbles, forges and floods on the mesh for the whole run, through crashes of another and epochs.
func TestAFaultyValidatorOnTheMesh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(11))
		w.delay = 20 * time.Millisecond
		random := rand.New(rand.NewPCG(3, 4))
		w.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
			if channel == meshChannel && from == keyOf(9) {
				msg = bytes.Clone(msg)
				msg[len(msg)-1-random.IntN(len(msg)-1)]++
			}
			return msg
		})
		w.start(upTo(10)...)
		flooder, err := w.network(keyOf(10)).open(meshChannel, w.genesis.Validators)
		require.NoError(t, err)
		w.background(func(ctx context.Context) {
			random := rand.New(rand.NewPCG(5, 6))
			for pause(ctx, 5*time.Millisecond) == nil {
				request := begin(kindFeedRequest + kind(random.IntN(4)))
				request.u64(random.Uint64())
				switch kind(request[1]) {
				case kindFeedRequest:
					request.cursor(cursor{Query: Query{From: Height(random.IntN(9)), HeadersOnly: random.IntN(2) == 0}, part: uint32(random.IntN(4))})
				case kindSubmitRequest:
					writeList(&request, [][]byte{[]byte("smuggled")}, request.bytes)
				default:
					request.u64(uint64(random.IntN(2)))
					request.u64(uint64(random.IntN(40)))
					request.u32(random.Uint32() >> random.IntN(33))
				}
				to := keyOf(random.IntN(10))
				flooder.Send(to, request)
				flooder.Send(to, vote{height: Height(random.IntN(20)), header: crypto.Hash("", request)}.encode())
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

func TestForgedVotesSignNothing(t *testing.T) {
	r, err := genesisOf(6).resolve()
	require.NoError(t, err)
	e, own, tally := r.first, &header{head: head{height: 1, origin: r.id}}, newTally()
	cast := func(from, signer int) (*header, error) {
		signature, err := crypto.Sign(signerOf(signer), e.statement(own.digest()))
		require.NoError(t, err)
		tally.add(keyOf(from), vote{height: 1, header: own.digest(), signature: signature})
		return tally.judge(e, own)
	}
	for _, v := range [][2]int{{0, 0}, {1, 1}, {2, 2}, {2, 2}, {3, 2}, {7, 7}} {
		signed, err := cast(v[0], v[1])
		require.NoError(t, err)
		require.Nil(t, signed, fmt.Sprint(v))
	}
	signed, err := cast(4, 4)
	require.NoError(t, err)
	require.NoError(t, e.verify(signed))

	for height := range Height(10 * window) {
		tally.add(keyOf(5), vote{height: height})
	}
	require.Len(t, tally.votes, 2*window)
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
				_, err := core.SubmitWait(w.context(), []byte{envelopeTick})
				require.NoError(t, err)
			}
			time.Sleep(time.Minute)
			sent := time.Now()
			require.NoError(t, core.TrySubmit(append([]byte{envelopeTransaction}, "after the deadline"...)))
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
		flooder, err := w.network(keyOf(5)).open(meshChannel, w.genesis.Validators)
		require.NoError(t, err)
		synctest.Wait()
		views := 0
		for i := range 1000 {
			before := w.host(0).view.Load()
			flooder.Send(keyOf(0), vote{height: 1, state: crypto.Digest{byte(i)}}.encode())
			if synctest.Wait(); w.host(0).view.Load() != before {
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
