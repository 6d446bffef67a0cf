package chain

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Block 7 has the transactions "a" to "e". The outcome of "c" is code 5 and "no", and the others have none.
// These bytes were computed from the text of RFC 6962 by a program that shares nothing with the library.
const (
	goldenProofRoot = "f25ce8354448bd46bf63bec1d4392fea9dd6a13a940fdd34f7c1676d67c16f3f"
	goldenProofText = `01 d0 0000000000000007 00000002 00000005 00000002 6e6f 00000003
ac9bad0f0110ae9333a356fc6387421a6175bc6053d3300116b0d44068961f4a
187134b9979ccf1366b9f60faa5c8da8d6edec9c27c17f8902ed64c5797ca217
6102c6cfcfe83edc59c4e16c547df8cb9f09cdd6cc7446a4785a0715660c1964`
)

func goldenProof(t testing.TB) (Proof, Header, crypto.Digest) {
	proof, err := hex.DecodeString(strings.Join(strings.Fields(goldenProofText), ""))
	require.NoError(t, err)
	header := Header{Height: 7, Transactions: 5}
	require.NoError(t, header.Receipts.UnmarshalText([]byte(goldenProofRoot)))
	return proof, header, TransactionHash([]byte("c"))
}

func TestTheGoldenProof(t *testing.T) {
	proof, header, hash := goldenProof(t)
	outcome := Outcome{Code: 5, Data: []byte("no")}
	receipt, err := proof.Verify(header, hash)
	require.NoError(t, err)
	require.Equal(t, Receipt{Fate: FateApplied, Height: 7, Index: 2, Outcome: outcome}, receipt)

	var ids []crypto.Digest
	for _, tx := range []byte("abcde") {
		ids = append(ids, TransactionHash([]byte{tx}))
	}
	list, err := format.NewReceipts(ids, []format.Outcome{{}, {}, format.Outcome(outcome), {}, {}})
	require.NoError(t, err)
	require.Equal(t, header.Receipts, list.Summary().Root)
	finder := format.NewPathFinder(2)
	finder.Add(list)
	made := format.Proof{Height: 7, Index: 2, Outcome: format.Outcome(outcome), Path: finder.Path()}
	require.Equal(t, []byte(proof), made.Encode())

	manual, err := os.ReadFile("FORMAT.md")
	require.NoError(t, err)
	for line := range strings.SplitSeq(goldenProofText+"\n"+goldenProofRoot, "\n") {
		require.Contains(t, string(manual), line)
	}
}

func TestNoChangeOfAProofOrItsHeaderHolds(t *testing.T) {
	proof, header, hash := goldenProof(t)
	refused := func(p Proof, h Header, hash crypto.Digest, why string) {
		t.Helper()
		receipt, err := p.Verify(h, hash)
		require.ErrorContains(t, err, why, "%x", p)
		require.Equal(t, Receipt{Fate: FateUnknown}, receipt)
	}
	for at := range proof {
		for bit := range 8 {
			changed := slices.Clone(proof)
			changed[at] ^= 1 << bit
			refused(changed, header, hash, "does not hold")
		}
		refused(proof[:at], header, hash, "does not hold")
	}
	refused(append(slices.Clone(proof), 0), header, hash, "does not hold")
	refused(proof, header, TransactionHash([]byte("d")), "does not lead from this transaction")
	refused(proof, Header{Height: 8, Receipts: header.Receipts, Transactions: 5}, hash, "it is for block 7")
	refused(proof, Header{Height: 7}, hash, "Format1")
	refused(proof, Header{Height: 7, Receipts: header.Receipts, Transactions: 2}, hash, "the block has 2 transactions")
	refused(proof, Header{Height: 7, Receipts: header.Receipts, Transactions: -1}, hash, "no header has -1")
}

// provingWorld returns one of the second format, whose nodes have not started, and its light client.
func provingWorld(t *testing.T, validators int) (*world, *Verifier) {
	genesis := genesisOf(validators)
	genesis.Format = Format2
	genesis.Window = 16
	verifier, err := NewVerifier(genesis, Header{})
	require.NoError(t, err)
	return newWorld(t, genesis), verifier
}

// fill puts many transactions, named by their numbers, into the next few blocks.
func (w *world) fill(count int) {
	for i := range count {
		require.NoError(w.t, w.host(0).Submit(w.context(), fmt.Append(nil, i)))
	}
}

func TestALightClientGetsAProvenReceiptFromAnyNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, verifier := provingWorld(t, 2)
		w.start(0, 1)
		w.commit(0, "set 0")
		follower := w.follower(2, w.source(0))
		overHTTP, _ := throughRecorder(Handler(w.host(0).Node))
		w.fill(300)
		for _, source := range []Source{overHTTP, w.host(0).Node, follower.Node} {
			for _, tx := range []string{"299", "0", "150", "set 0"} {
				receipt, err := verifier.Receipt(w.context(), source, []byte(tx))
				require.NoError(t, err, tx)
				require.Equal(t, Outcome{Code: uint32(len(tx)), Data: []byte(tx)}, receipt.Outcome)
				block := w.host(0).ledger.all()[receipt.Height-1]
				require.Equal(t, tx, string(block.Transactions[receipt.Index].Data))
			}
			w.agree(0, 2)
		}

		newest := w.host(0).Status().Signed
		later, err := NewVerifier(w.genesis, newest)
		require.NoError(t, err)
		receipt, err := later.Receipt(w.context(), overHTTP, []byte("299"))
		require.NoError(t, err)
		require.Equal(t, newest.Height, receipt.Height)
		_, err = later.Receipt(w.context(), overHTTP, []byte("set 0"))
		require.ErrorContains(t, err, "the proof is for block 1, and this Verifier knows no header before")
	})
}

// A proveFunc replaces the proofs of a source.
type proveFunc struct {
	Source
	prove func(context.Context, crypto.Digest) (Proof, error)
}

func (p proveFunc) Prove(ctx context.Context, hash crypto.Digest) (Proof, error) {
	return p.prove(ctx, hash)
}

func TestASourceCannotLieToALightClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, verifier := provingWorld(t, 1)
		w.start(0)
		node := w.host(0).Node
		w.commit(0, "other")
		w.commit(0, "pay")
		for why, lie := range map[string]func(*format.Proof){
			"does not lead":     func(p *format.Proof) { p.Code = 0 },
			"for index 1":       func(p *format.Proof) { p.Index++ },
			"for header 1":      func(p *format.Proof) { p.Height = 1 },
			"no block 0":        func(p *format.Proof) { p.Height = 0 },
			"deadline exceeded": func(p *format.Proof) { p.Height = 1000 },
		} {
			liar := proveFunc{node, func(ctx context.Context, hash crypto.Digest) (Proof, error) {
				proof, err := node.Prove(ctx, hash)
				require.NoError(t, err)
				inner, err := format.DecodeProof(proof)
				require.NoError(t, err)
				lie(inner)
				return inner.Encode(), nil
			}}
			_, err := verifier.Receipt(w.context(), liar, []byte("pay"))
			require.ErrorContains(t, err, why)
		}

		_, stranger := provingWorld(t, 2)
		_, err := stranger.Receipt(w.context(), node, []byte("pay"))
		require.ErrorContains(t, err, "reading the feed", "the proof is true, but of another chain")
	})
}

// requireNoProof asks host 0 for that of "pay", directly and over HTTP.
func requireNoProof(w *world, sentinel error, why string) {
	w.t.Helper()
	overHTTP, _ := throughRecorder(Handler(w.host(0).Node))
	for _, prover := range []Prover{w.host(0).Node, overHTTP.(Prover)} {
		_, err := prover.Prove(w.context(), TransactionHash([]byte("pay")))
		require.ErrorIs(w.t, err, sentinel)
		require.ErrorContains(w.t, err, why)
	}
}

func TestANodeSaysWhyItHasNoProof(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, verifier := provingWorld(t, 2)
		w.start(0, 1)
		h := w.host(0)
		requireNoProof(w, ErrNoProof, "has not seen it")
		_, err := verifier.Receipt(w.context(), h.Node, []byte("pay"))
		require.ErrorIs(t, err, ErrNoProof)

		w.setFilter(func(channel uint64, _, _ crypto.PublicKey, msg []byte) []byte {
			if channel == mesh.Channel {
				return nil // The votes are lost.
			}
			return msg
		})
		require.NoError(t, h.Submit(w.context(), []byte("pay")))
		require.NoError(t, w.host(1).Submit(w.context(), []byte("pay too")))
		time.Sleep(5 * time.Second)
		require.Equal(t, 1, h.ledger.counts()["pay"])
		requireNoProof(w, ErrNoProof, "signatures")

		time.AfterFunc(time.Second, func() { w.setFilter(nil) })
		receipt, err := verifier.Receipt(w.context(), h.Node, []byte("pay"))
		require.NoError(t, err)
		header, err := verifier.Header(w.context(), h.Node, receipt.Height)
		require.NoError(t, err)

		// Receipts outlast their blocks by a window, and their proofs serve those who have the header.
		h.Release(w.grow(0, 4))
		time.Sleep(time.Second)
		_, err = verifier.Receipt(w.context(), h.Node, []byte("pay"))
		require.ErrorIs(t, err, consensus.ErrTrimmed)
		proof, err := h.Prove(w.context(), TransactionHash([]byte("pay")))
		require.NoError(t, err)
		_, err = proof.Verify(header, TransactionHash([]byte("pay")))
		require.NoError(t, err)

		h.Release(w.grow(0, 20))
		time.Sleep(time.Second)
		requireNoProof(w, ErrNoProof, "released")

		require.NoError(t, h.stop())
		_, err = h.Prove(w.context(), crypto.Digest{})
		require.ErrorIs(t, err, consensus.ErrStopped)
	})
}

func TestABlockOfTheFirstFormatHasNoProofs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.commit(0, "pay")
		requireNoProof(w, errors.ErrUnsupported, "block 1: unsupported operation: it has Format1")
		w.commit(0, "the node runs on")
	})
}

// A watchedDisk calls a function before each read of receipts, whose error fails the read.
type watchedDisk struct {
	Disk
	before *atomic.Pointer[func() error]
}

type watchedLog struct {
	consensus.Storage
	before *atomic.Pointer[func() error]
}

func (d watchedDisk) Open(name string) (consensus.Storage, error) {
	log, err := d.Disk.Open(name)
	if err != nil || name != "receipts" {
		return log, err
	}
	return watchedLog{log, d.before}, nil
}

func (l watchedLog) Close() error { return release(l.Storage) }

func (l watchedLog) Read(from uint64) iter.Seq2[[]byte, error] {
	if before := l.before.Load(); before != nil {
		if err := (*before)(); err != nil {
			return func(yield func([]byte, error) bool) { yield(nil, err) }
		}
	}
	return l.Storage.Read(from)
}

// withLargeBlock starts a node whose disk calls before, from when the transaction of the hash is in a block of many chunks.
func withLargeBlock(t *testing.T, before func() error) (*world, crypto.Digest) {
	w, _ := provingWorld(t, 1)
	disk := watchedDisk{w.host(0).disk, new(atomic.Pointer[func() error])}
	w.host(0).files = disk
	w.start(0)
	w.commit(0, "first")
	w.fill(5000)
	blocks := w.agree(0)
	largest := slices.MaxFunc(blocks, func(a, b *Block) int { return len(a.Transactions) - len(b.Transactions) })
	require.Greater(t, len(largest.Transactions), 1000)
	disk.before.Store(&before)
	return w, TransactionHash(largest.Transactions[0].Data)
}

func TestAFloodOfRequestsForProofsTakesAQuarterOfTheNodesTime(t *testing.T) {
	const flood, readTime = 10 * time.Second, time.Millisecond
	for _, patience := range []time.Duration{flood, 10 * readTime} {
		synctest.Test(t, func(t *testing.T) {
			var reads atomic.Int64
			w, hash := withLargeBlock(t, func() error {
				reads.Add(1)
				time.Sleep(readTime)
				return nil
			})
			_, err := w.host(0).Lookup(w.context(), hash)
			require.NoError(t, err)
			readsOfALookup := reads.Swap(0)

			var calls, made, refused atomic.Int64
			var clients sync.WaitGroup
			end := time.Now().Add(flood)
			for range 8 {
				clients.Go(func() {
					for time.Now().Before(end) {
						ctx, cancel := context.WithTimeout(t.Context(), min(patience, time.Until(end)))
						_, err := w.host(0).Prove(ctx, hash)
						cancel()
						calls.Add(1)
						if err == nil {
							made.Add(1)
						} else if errors.Is(err, consensus.ErrQueueFull) {
							refused.Add(1)
						} else {
							assert.ErrorIs(t, err, context.DeadlineExceeded)
						}
					}
				})
			}
			clients.Wait()
			busy := time.Duration(reads.Load()-calls.Load()*readsOfALookup) * readTime
			require.InDelta(t, 0.25, busy.Seconds()/flood.Seconds(), 0.02, "with a patience of %v", patience)
			require.Equal(t, patience == flood, made.Load() > 0)
			require.Positive(t, refused.Load())

			time.Sleep(time.Second)
			_, err = w.host(0).Prove(w.context(), hash)
			require.NoError(t, err)
		})
	}
}

func TestADiskThatFailsInAProofStopsTheNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reads atomic.Int64
		w, hash := withLargeBlock(t, func() error {
			if reads.Add(1) == 10 {
				return io.ErrNoProgress
			}
			return nil
		})
		_, err := w.host(0).Prove(w.context(), hash)
		require.ErrorIs(t, err, consensus.ErrStopped)
		require.ErrorIs(t, w.host(0).ended(), io.ErrNoProgress)
	})
}

func TestTheRouteOfProofs(t *testing.T) {
	proof, _, hash := goldenProof(t)
	path := "/transactions/" + hash.String() + "/proof"
	source := proveFunc{accepting(), func(_ context.Context, asked crypto.Digest) (Proof, error) {
		assert.Equal(t, hash, asked)
		return proof, nil
	}}
	got, err := HTTP(serve(t, source), nil).(Prover).Prove(t.Context(), hash)
	require.NoError(t, err)
	require.Equal(t, proof, got)
	require.Equal(t, []byte(proof), recordRequest(Handler(source), http.MethodGet, path).Body.Bytes())
	for _, bad := range []string{path + "?wait=1s", "/transactions/abc/proof"} {
		require.Equal(t, http.StatusBadRequest, recordRequest(Handler(source), http.MethodGet, bad).Code)
	}

	for why, server := range map[string]http.Handler{
		"path may be wrong, or the server may run an earlier release": http.NotFoundHandler(),
		"makes no proofs": Handler(accepting()),
	} {
		client, _ := throughRecorder(server)
		_, err := new(Verifier).Receipt(t.Context(), client, []byte("c"))
		require.ErrorIs(t, err, errors.ErrUnsupported)
		require.ErrorContains(t, err, why)
	}
	_, err = new(Verifier).Receipt(t.Context(), accepting(), []byte("c"))
	require.ErrorIs(t, err, errors.ErrUnsupported)

	for why, body := range map[string][]byte{"other text": []byte("<html>"), "more than 2074 bytes": make([]byte, 1<<20), "sent no proof": proof[:50]} {
		client, _ := throughRecorder(sending(body))
		_, err := client.(Prover).Prove(t.Context(), hash)
		require.ErrorContains(t, err, why)
	}
}

func TestRequestsForProofsHaveTheirOwnPlacesAndLoseThemInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler := Handler(stuckProver{newScriptedTracker(appliedReceipt())})
		began := time.Now()
		var clients sync.WaitGroup
		for range tuning.MaxProofs {
			clients.Go(func() { recordRequest(handler, http.MethodGet, receiptPath()+"/proof") })
		}
		synctest.Wait()
		require.Equal(t, http.StatusOK, recordRequest(handler, http.MethodGet, receiptPath()).Code)
		client, _ := throughRecorder(handler)
		_, err := client.(Prover).Prove(t.Context(), crypto.Digest{})
		require.ErrorIs(t, err, consensus.ErrQueueFull)
		clients.Wait()
		require.Equal(t, tuning.ProofTimeout, time.Since(began))
	})
}

// A stuckProver is a tracker whose proofs never come.
type stuckProver struct{ Tracker }

func (stuckProver) Prove(ctx context.Context, _ crypto.Digest) (Proof, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}
