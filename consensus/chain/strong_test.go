package chain

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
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
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// loseVotes drops the votes of which something holds.
func (w *world) loseVotes(lost func(from crypto.PublicKey, height Height) bool) {
	w.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
		if vote, err := mesh.DecodeHeaderSignature(msg); err == nil && channel == mesh.Channel && lost(from, Height(vote.Height)) {
			return nil
		}
		return msg
	})
}

// silence loses all that some hosts send beside their Cores. The votes of four of six make a header signed but not strong.
// Each of the silent also has its own.
func (w *world) silence(hosts ...int) {
	w.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
		if channel == mesh.Channel && slices.ContainsFunc(hosts, func(i int) bool { return from == keyOf(i) }) {
			return nil
		}
		return msg
	})
}

func (w *world) reachStrong(height Height, hosts ...int) {
	w.t.Helper()
	for _, i := range hosts {
		h := w.host(i)
		require.NoError(w.t, h.AwaitStrong(w.context(), height), "host %d has %d, not %d", i, h.Status().Strong.Height, height)
	}
}

func strongVerifier(t testing.TB, g Genesis) *Verifier {
	light, err := NewVerifier(g, Header{})
	require.NoError(t, err)
	strong, err := light.Strong()
	require.NoError(t, err)
	return strong
}

func TestEveryNodeAndClientGetsStrongHeadersAcrossEpochs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.delay = 10 * time.Millisecond
		w.host(6).config.Sources = []Source{w.source(0)}
		w.start(0, 1, 2, 3, 4, 6)
		w.follower(7, down(), w.source(1))
		w.follower(8, w.source(7))
		w.grow(0, 3)
		w.commit(0, "set 0 1 2 3 5 6")
		top := w.grow(0, 3)
		w.reachStrong(top, 0, 1, 2, 3, 4, 6, 7, 8)
		blocks := w.agree(0, 1, 2, 3, 6, 7, 8)

		strong := strongVerifier(t, w.genesis)
		for _, i := range []int{0, 8} {
			h := w.host(i)
			require.Equal(t, h.Status().Signed, h.Status().Strong)
			data := readFeed(t, h, Query{From: 1, Count: uint64(top), Strong: true})
			entries := collect(t, strong.Read(bytes.NewReader(data)))
			require.Len(t, entries, len(blocks))
			for j, e := range entries {
				require.Equal(t, blocks[j], e.Block)
			}
			newest, err := strong.Header(t.Context(), h, 0)
			require.NoError(t, err)
			require.Equal(t, h.Status().Strong, newest)
		}
	})
}

func TestAHeaderIsStrongOnlyWithAQuorum(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.start(upTo(6)...)
		w.follower(6, w.source(0))
		h := w.host(0)
		before := w.grow(0, 1)
		w.reachStrong(before, upTo(7)...)
		w.silence(4, 5)
		top := w.grow(0, 3)
		time.Sleep(20 * time.Second)
		require.Equal(t, before, h.Status().Strong.Height)

		strong := strongVerifier(t, w.genesis)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := strong.Block(ctx, h, top)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = strong.Header(t.Context(), canned(readFeed(t, h, Query{From: 1, Count: uint64(top), HeadersOnly: true})), top)
		require.ErrorContains(t, err, "ends before a header that makes header 2 strong")

		// The epoch does not end either. All restart meanwhile, so the votes that are still needed must be made again.
		require.NoError(t, h.Submit(t.Context(), []byte("set 0*2 1 2 3 4 5")))
		w.loseVotes(func(from crypto.PublicKey, height Height) bool {
			return height > top && from != keyOf(0) && from != keyOf(1)
		})
		time.Sleep(5 * time.Second)
		require.Equal(t, top, h.Status().Signed.Height)
		for i := range 6 {
			require.NoError(t, w.host(i).stop())
		}
		w.setFilter(nil)
		w.start(upTo(6)...)
		w.reachStrong(top+1, upTo(7)...)
	})
}

func TestAnEpochEndsOnlyWithAQuorum(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.start(upTo(6)...)
		w.silence(4, 5)
		require.NoError(t, w.host(0).Submit(t.Context(), []byte("set 0*2 1 2 3 4 5")))
		time.Sleep(5 * time.Second)
		require.Equal(t, Height(1), w.host(0).Status().Applied)
		require.Zero(t, w.host(0).Status().Signed.Height)
		w.setFilter(nil)
		w.reachStrong(1, upTo(6)...)
	})
}

func TestTheLastHeaderBecomesStrongAfterARestartOfAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.start(upTo(6)...)
		w.loseVotes(func(from crypto.PublicKey, _ Height) bool {
			return from == keyOf(3) || from == keyOf(4) || from == keyOf(5)
		})
		top := w.grow(3, 2)
		w.reach(top, upTo(6)...)
		for i := range 6 {
			require.Zero(t, w.host(i).Status().Strong.Height)
			require.NoError(t, w.host(i).stop())
		}
		w.setFilter(nil)
		w.start(upTo(6)...)
		w.reachStrong(top, upTo(6)...)
	})
}

// withGap returns a world in which blocks 2 to 4 are strong only through block 5.
func withGap(t *testing.T) *world {
	w := newWorld(t, genesis2(6, 0))
	w.start(upTo(6)...)
	w.loseVotes(func(from crypto.PublicKey, height Height) bool {
		return 1 < height && height < 5 && (from == keyOf(3) || from == keyOf(4) || from == keyOf(5))
	})
	w.reachStrong(w.grow(3, 5), upTo(6)...)
	return w
}

func TestAHeaderBecomesStrongThroughALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := withGap(t)
		h := w.host(0)
		strong := strongVerifier(t, w.genesis)
		entry, err := strong.Block(t.Context(), h, 2)
		require.NoError(t, err)
		require.Equal(t, h.ledger.all()[1], entry.Block)

		item := func(height Height) []byte {
			return readFeed(t, h, Query{Trusted: height - 1, From: height, Count: 1, Strong: true})
		}
		read := func(heights ...Height) (got []Height, err error) {
			var data []byte
			for _, height := range heights {
				data = append(data, item(height)...)
			}
			for e, err := range strong.Read(bytes.NewReader(data)) {
				if err != nil {
					return got, err
				}
				got = append(got, e.Header.Height)
			}
			return got, nil
		}
		got, err := read(1, 2, 3, 4, 5)
		require.NoError(t, err)
		require.Equal(t, []Height{1, 2, 3, 4, 5}, got)
		got, err = read(1, 2, 3, 4)
		require.ErrorContains(t, err, "ends before")
		require.Equal(t, []Height{1}, got)
		got, err = read(1, 2, 4, 5)
		require.ErrorContains(t, err, "leaves out header 3")
		require.Equal(t, []Height{1}, got)
		_, err = strong.Header(t.Context(), canned(item(5)), 3)
		require.ErrorContains(t, err, "leaves out header 3")

		gate := format.StrongFilter{Last: 5, Room: 100}
		for _, entry := range collect(t, entriesOf(format.NewFeedParser(h.rules.Start()), bytes.NewReader(slices.Concat(item(2), item(3))))) {
			_, err = gate.Take(entry)
		}
		require.ErrorContains(t, err, "blocks 2 to 3 take over 100 bytes")
	})
}

func TestStrongHeadersOutlastARestartAndARelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := withGap(t)
		top := w.grow(0, 10)
		w.reachStrong(top, 0)
		h := w.host(0)
		h.Release(3)
		time.Sleep(time.Second)
		for i := range 6 {
			require.NoError(t, w.host(i).stop())
		}
		w.start(0)
		w.reachStrong(top, 0)
		data := readFeed(t, h, Query{From: 4, Count: uint64(top - 3), HeadersOnly: true, Strong: true})
		var strong []Height
		for entry, err := range entriesOf(format.NewFeedParser(h.rules.Start()), bytes.NewReader(data)) {
			require.NoError(t, err)
			if entry.Signers.Strong(entry.Header) {
				strong = append(strong, Height(entry.Height))
			}
		}
		require.Equal(t, []Height{5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, strong)
	})
}

func TestAMendedValidatorSignsAgainOnlyIfItIsTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.delay = 10 * time.Millisecond
		for i := range 6 {
			w.host(i).ledger.corrupt = spoilState(2, byte(1+i))
		}
		w.start(upTo(6)...)
		w.reach(w.grow(0, 1), upTo(6)...)
		require.NoError(t, w.host(0).Submit(t.Context(), []byte("a")))
		mend := func(signAgain Height) {
			for i := range 6 {
				h := w.host(i)
				h.ledger.corrupt = nil
				h.ledger.restore(h.ledger, 1)
				h.config.SignAgain = signAgain
			}
			w.start(upTo(6)...)
		}
		for i := range 6 {
			require.ErrorIs(t, w.host(i).ended(), ErrDiverged)
		}
		w.loseVotes(func(_ crypto.PublicKey, height Height) bool {
			require.Equal(t, Height(1), height, "no vote leaves")
			return false
		})
		for _, wrong := range []Height{0, 1, 3} {
			mend(wrong)
			for i := range 6 {
				err := w.host(i).ended()
				require.ErrorIs(t, err, ErrDiverged)
				require.ErrorContains(t, err, "Config.SignAgain = 2")
			}
		}
		w.setFilter(nil)
		mend(2)
		w.reachStrong(w.grow(0, 2), upTo(6)...)
	})
}

// While host 5 is down, host 4 goes on ordering but stops voting. So nothing becomes strong until host 5 votes again.
func TestAfterASnapshotAValidatorVotesAgainThoughTheQuorumNeedsIt(t *testing.T) {
	for name, c := range map[string]struct{ strong, weak int }{
		"from its own pledge":  {0, 3},
		"from a strong header": {20, 3},
		"over many headers":    {20, 2 * tuning.MaxWeak},
	} {
		t.Run(name, func(t *testing.T) {
			testsize.Sample(t, c.weak < tuning.MaxWeak)
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesis2(6, shortWindow))
				for i := range 6 {
					w.host(i).config.RetainBlocks = 1
				}
				w.start(upTo(6)...)
				h := w.host(5)
				strong := w.grow(0, 1)
				w.reachStrong(strong, upTo(6)...)
				require.NoError(t, h.stop())
				strong = max(strong, w.grow(0, c.strong))
				w.reachStrong(strong, upTo(5)...)
				w.silence(4)
				top := w.grow(0, c.weak)
				w.reach(top, upTo(4)...)
				for i := range 4 {
					w.host(i).Release(top)
				}
				time.Sleep(time.Second)
				require.Equal(t, strong, w.host(0).Status().Strong.Height)
				require.Equal(t, strong, w.host(0).Status().First)

				h.ledger.restore(w.host(0).ledger, top)
				w.start(5)
				w.reachStrong(w.grow(0, 1), 0, 5)
				time.Sleep(time.Second)
				require.GreaterOrEqual(t, w.host(0).Status().First, top, "what was released goes once a later header is strong")
			})
		})
	}
}

// Host 5 has made one history strong, and is then given a snapshot of another, whose quorum it would complete.
func TestASnapshotOfAnotherHistoryGetsNoVotes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesis2(6, 0)
		a := historyWithout(t, g, nil, "a")
		a.reachStrong(1, 5)
		require.NoError(t, a.host(5).stop())

		b := newWorld(t, g)
		b.silence(4)
		b.start(upTo(5)...)
		top := b.grow(0, 3)
		require.NoError(t, a.host(5).disk.Remove("epoch-0")) // Its blocks there would stop the Cores of the others.
		copyDisk(t, a.host(5), b.host(5))
		b.host(5).ledger.restore(b.host(0).ledger, top)
		// Until it has taken the snapshot it shows its old header, which would prove the fork to a peer and stop that one.
		b.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
			_, err := mesh.DecodeReply(msg)
			isReply := err == nil
			if channel == mesh.Channel && (from == keyOf(4) || from == keyOf(5) && isReply) {
				return nil
			}
			return msg
		})
		b.start(5)
		b.reach(top, 5)
		b.silence(4)
		b.reach(b.grow(0, 2), 5)
		time.Sleep(30 * time.Second)
		require.Equal(t, top+2, b.host(5).Status().Signed.Height)
		require.True(t, b.host(5).Status().Abstains)
		require.Zero(t, b.host(0).Status().Strong.Height)
	})
}

func TestASnapshotOfAnotherHistoryMakesNoEarlierBlockStrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesis2(6, 0)
		a := historyWithout(t, g, []int{4, 5}, "a")
		b := newWorld(t, g)
		b.archive(mixedSizes, upTo(6)...)
		b.start(upTo(6)...)
		b.prune(b.grow(0, 5), 0)

		require.NoError(t, a.host(9).stop())
		a.archive(mixedSizes, 9)
		h := a.follower(9, b.host(0).Node)
		require.ErrorIs(t, h.AwaitStrong(a.context(), 1), consensus.ErrOutcomeUnknown)
	})
}

func TestAStrongVerifierDoesNotTakeItsTrustedHeaderForStrong(t *testing.T) {
	for _, earlier := range testsize.Pick([][]string{{restake}}, [][]string{nil, {"x"}, {restake}}) {
		synctest.Test(t, func(t *testing.T) {
			w := historyWithout(t, genesis2(6, 0), nil, earlier...)
			w.silence(4, 5)
			h := w.host(0)
			height := w.commit(0, "a")
			light, err := NewVerifier(w.genesis, h.Status().Signed)
			require.NoError(t, err)
			strong, err := light.Strong()
			require.NoError(t, err)
			_, err = light.Receipt(w.context(), h, []byte("a"))
			require.NoError(t, err)
			_, err = strong.Receipt(w.context(), h, []byte("a"))
			require.ErrorIs(t, err, context.DeadlineExceeded)
			_, err = strong.Header(w.context(), h, 0)
			require.ErrorIs(t, err, context.DeadlineExceeded)

			other := historyWithout(t, w.genesis, nil, "b", "b2")
			_, err = strong.trustedHeader(w.context(), other.host(0))
			require.Error(t, err, "another history's header of that height is strong")

			w.setFilter(nil)
			receipt, err := strong.Receipt(w.context(), h, []byte("a"))
			require.NoError(t, err)
			require.Equal(t, height, receipt.Height)
		})
	}
}

func TestNilSourcesAndZeroVerifiersAreErrors(t *testing.T) {
	g := genesis2(1, 0)
	ctx := t.Context()
	_, err := FindFork(ctx, g, down(), nil)
	require.ErrorIs(t, err, errNoSource)
	_, err = Transact(ctx, nil, []byte("a"))
	require.ErrorIs(t, err, errNoSource)
	_, err = strongVerifier(t, g).Block(ctx, nil, 1)
	require.ErrorIs(t, err, errNoSource)
	answer := httptest.NewRecorder()
	Handler(nil).ServeHTTP(answer, httptest.NewRequestWithContext(ctx, "GET", "/feed", nil))
	require.Contains(t, answer.Body.String(), "the source is nil")

	var zero Verifier
	_, err = zero.Strong()
	require.ErrorIs(t, err, errZeroVerifier)
	_, err = zero.Header(ctx, down(), 0)
	require.ErrorIs(t, err, errZeroVerifier)
	next, stop := iter.Pull2(zero.Read(strings.NewReader("")))
	defer stop()
	_, err, _ = next()
	require.ErrorIs(t, err, errZeroVerifier)
}

func TestAStrongFeedOverHTTP(t *testing.T) {
	w := newWorld(t, genesis2(1, 0))
	w.start(0)
	top := w.grow(0, 2)
	server := httptest.NewServer(Handler(w.host(0)))
	defer server.Close()
	strong := strongVerifier(t, w.genesis)
	entry, err := strong.Block(w.context(), HTTP(server.URL, nil), top)
	require.NoError(t, err)
	require.Equal(t, w.host(0).Status().Strong, entry.Header)
}

// Whole nodes run in virtual time, so processors, disks and bandwidth cost nothing.
func TestWhatStrongAddsAcrossContinents(t *testing.T) {
	testsize.OnlyLong(t)
	if testing.Short() {
		t.Skip("it takes several seconds")
	}
	delays, err := rtt.Load(*rttFile, "")
	require.NoError(t, err)
	for _, c := range []struct{ validators, up int }{{10, 10}, {11, 9}} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesis2(c.validators, 0))
			w.spread(delays, c.validators)
			w.start(upTo(c.up)...)
			w.grow(0, 1)
			signed := make([]time.Duration, 400)
			added := make([]time.Duration, len(signed))
			var clients sync.WaitGroup
			for i := range signed {
				clients.Go(func() {
					h := w.host(i % c.up)
					start := time.Now()
					height, err := h.SubmitWait(w.context(), fmt.Append(nil, i))
					assert.NoError(t, err)
					signed[i] = time.Since(start)
					assert.NoError(t, h.AwaitStrong(w.context(), height))
					added[i] = time.Since(start) - signed[i]
				})
				time.Sleep(10 * time.Millisecond)
			}
			clients.Wait()
			slices.Sort(signed)
			slices.Sort(added)
			median := len(added) / 2
			t.Logf("%d of %d up: signed after a median of %d ms; strong %d ms later, and %d ms at the 90th percentile (simulated, %s)", c.up, c.validators,
				signed[median].Milliseconds(), added[median].Milliseconds(), added[len(added)*9/10].Milliseconds(), delays.Source)
			require.Less(t, added[median], signed[median]/5)
		})
	}
}
