package chain

import (
	"bytes"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// inFormat2 reports whether a test runs under [TestAgainInFormat2], which gives each of its worlds that format.
func inFormat2(t testing.TB) bool { return strings.HasPrefix(t.Name(), "TestAgainInFormat2/") }

// These tests hold in both formats. In the second, the application also returns outcomes.
func TestAgainInFormat2(t *testing.T) {
	for i, test := range []func(*testing.T){
		TestACrashAtEveryStep,
		TestRandomCrashesAndLossUnderLoad,
		TestAnApplicationThatLostItsStateIsReplayed,
		TestBlocksThatNobodyHadSignedAreSignedAfterARestartOfAll,
		TestASnapshotAtAnyHeightSurvivesACrashAtEveryStep,
		TestAForgedSnapshotIsRefused,
		TestNewNodesRestoreThemselves,
		TestASnapshotThatWasGivenAndIsTooOldIsReplaced,
		TestReleaseDropsBlocksAndKeepsTheEpochs,
		TestATrueSnapshotMendsADivergedValidator,
		TestAForkLeavesNothingInATrustedNode,
		TestATrueHeaderProvesTheEndsOfAllEpochsBeforeIt,
		TestANodeThatDivergesStopsAndTheRestGoOn,
		TestNoHeaderIsSignedIfApplicationsDisagree,
		TestARestartDoesNotHideThatAllDiverged,
		TestBadValidatorsStopTheNodeBeforeTheEpochEnds,
		TestALightClientGoesFromAnyHeaderToAnyLaterOne,
		TestATrustedHeaderStopsAForkByOldKeys,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		_, name, _ = strings.Cut(name, ".Test")
		t.Run(name, func(t *testing.T) {
			testsize.Sample(t, i%2 == 0)
			test(t)
		})
	}
}

// genesis2 returns a genesis of the second format.
func genesis2(validators, window int) Genesis {
	g := genesisOf(validators)
	g.Format = Format2
	g.Window = window
	g.EpochLength = time.Nanosecond
	return g
}

func spoilOutcome(at Height) func(*Block, *Result) {
	return func(b *Block, r *Result) {
		if b.Height == at {
			r.Outcomes[0].Code++
		}
	}
}

func TestANodeThatDivergesOnlyInOutcomesStopsUntilItIsMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.host(5).ledger.corrupt = spoilOutcome(2)
		w.host(6).ledger.corrupt = spoilOutcome(2)
		w.start(upTo(6)...)
		w.follower(6, w.source(0))
		top := w.grow(0, 4)
		for _, i := range []int{5, 6} {
			h := w.host(i)
			err := h.ended()
			require.ErrorIs(t, err, ErrDiverged)
			require.ErrorContains(t, err, "at height 2")
			require.ErrorContains(t, err, "Result.Outcomes")
			w.start(i)
			require.ErrorIs(t, h.ended(), ErrDiverged, "a restart does not help")
			h.ledger.corrupt = nil
			h.ledger.restore(w.host(0).ledger, 1)
			h.config.SignAgain = 2
			w.start(i)
		}
		w.commit(5, "mended")
		w.agree(upTo(7)...)
		w.requireSameReceipts(top, uint64(top), 5, 6)
	})
}

func TestAReplayFindsOtherOutcomes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, 0))
		w.start(0)
		w.grow(0, 3)
		h := w.host(0)
		require.NoError(t, h.stop())
		h.ledger.restore(h.ledger, 1)
		h.ledger.corrupt = spoilOutcome(2)
		w.start(0)
		require.ErrorIs(t, h.ended(), ErrDiverged)
		w.start(0)
		require.ErrorIs(t, h.ended(), ErrDiverged, "a restart does not help")
	})
}

func TestAStoredBlockThatLinksAnotherHeaderIsNotRecalled(t *testing.T) {
	s := newSample2(t)
	disk, err := store.Open(s.rules, chaintest.NewDisk(new(chaintest.Fuse)))
	require.NoError(t, err)
	first := s.entries[0]
	second := s.entries[1]
	extent, err := disk.PutBody(store.Opening{Head: first.Head}, first.Body)
	require.NoError(t, err)
	contents, err := disk.PutHeader(store.Contents{}, store.Record{Header: first.Header, Extent: extent})
	require.NoError(t, err)
	signed, err := disk.Beyond(contents)
	require.NoError(t, err)

	wrong := second.Head
	wrong.Parent[0]++
	var counts []int
	for _, head := range []format.Head{wrong, second.Head, wrong} {
		_, err = disk.PutBody(store.Opening{Head: head}, second.Body)
		require.NoError(t, err)
		blocks, err := disk.Unsigned(contents, signed)
		require.NoError(t, err)
		for _, b := range blocks {
			require.Equal(t, second.Head, b.Head)
		}
		counts = append(counts, len(blocks))
	}
	require.Equal(t, []int{0, 1, 1}, counts)
	require.NoError(t, disk.Close())
}

func TestBadOutcomesStopTheNodeUntilItIsMended(t *testing.T) {
	for want, corrupt := range map[string]func(*Block, *Result){
		"2 outcomes for 1 transactions":                    func(_ *Block, r *Result) { r.Outcomes = make([]Outcome, 2) },
		"outcome 0 has 1025 bytes of data, more than 1024": func(_ *Block, r *Result) { r.Outcomes[0].Data = make([]byte, 1025) },
	} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesis2(1, 0))
			h := w.host(0)
			h.ledger.corrupt = corrupt
			w.start(0)
			require.NoError(t, h.Submit(t.Context(), []byte("a")))
			require.ErrorContains(t, h.ended(), want)
			w.start(0)
			require.ErrorContains(t, h.ended(), want)
			h.ledger.corrupt = nil
			h.ledger.restore(h.ledger, 0)
			w.start(0)
			w.reach(1, 0)
		})
	}
}

func TestABadGenesisOfTheSecondFormatNamesItsField(t *testing.T) {
	for want, spoil := range map[string]func(*Genesis){
		"Genesis.Format is 3":       func(g *Genesis) { g.Format = 3 },
		"Genesis.Format is -1":      func(g *Genesis) { g.Format = -1 },
		"Genesis.Window is -1":      func(g *Genesis) { g.Window = -1 },
		"Genesis.Window is 15":      func(g *Genesis) { g.Window = 15 },
		"Genesis.Window is 100001":  func(g *Genesis) { g.Window = 100_001 },
		"Genesis.MaxBlockWeight is": func(g *Genesis) { g.MaxBlockWeight = 1<<50 + 1 },
		"Window need":               func(g *Genesis) { g.Format = Format1 },
		"to be Format2":             func(g *Genesis) { *g = Genesis{Validators: g.Validators, Params: g.Params, MaxBlockWeight: 1} },
	} {
		g := genesis2(1, 100_000)
		g.MaxBlockWeight = 1 << 50
		_, err := NewVerifier(g, Header{})
		require.NoError(t, err)
		spoil(&g)
		_, err = NewVerifier(g, Header{})
		require.ErrorContains(t, err, want)
	}
}

func TestAWindowMustOutlastTheOrderingOfATransaction(t *testing.T) {
	g := genesis2(1, 149)
	g.Interval = 10 * time.Millisecond
	_, err := NewVerifier(g, Header{})
	require.ErrorContains(t, err, "Genesis.Window times Genesis.Interval is 1.49s")
}

func TestNoFeedIsTakenForOneOfAnotherFormatOrWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := []Genesis{genesisOf(1), genesis2(1, 0), genesis2(1, 16)}
		for i, g := range all {
			w := newWorld(t, g)
			w.start(0)
			data := readFeed(t, w.source(0), Query{From: w.grow(0, 1), Count: 1})
			for j, other := range all {
				light, err := NewVerifier(other, Header{})
				require.NoError(t, err)
				for _, err := range light.Read(bytes.NewReader(data)) {
					require.Equal(t, i == j, err == nil, "%d read as %d: %v", i, j, err)
				}
			}
		}
	})
}
