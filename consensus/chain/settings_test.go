package chain

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func amendment(t testing.TB, s Settings) string {
	text, err := json.Marshal(s)
	require.NoError(t, err)
	return "amend " + string(text)
}

// viaJSON returns a header as a client that has stored it gets it back.
func viaJSON(t testing.TB, h Header) (stored Header) {
	text, err := json.Marshal(h)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &stored))
	require.Equal(t, h, stored)
	return stored
}

func TestEverySettingChangesUnderLoadAndNothingIsLost(t *testing.T) {
	steps := []Settings{
		{MaxBlockBytes: 128 << 20, Params: dag.Params{Overlap: 2}},
		{}, // those of the genesis again
		{Format: Format2, Interval: 50 * time.Millisecond, Window: 64},
		{Format: Format2, Window: shortWindow, MaxBlockWeight: 1000, Params: dag.Params{Schedule: dag.RoundRobin, MaxTransactionBytes: 500}},
		{Format: Format2, EpochLength: time.Hour, Params: dag.Params{Budget: &dag.Budget{Byzantine: 1}, Depth: 100}},
	}
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.delay = 10 * time.Millisecond
		w.start(upTo(6)...)
		w.follower(6, w.source(0))
		var switches []Height
		taken := w.load(upTo(7), func() {
			for i, s := range steps {
				w.grow(i, 2)
				switches = append(switches, w.commit(i, amendment(t, s)))
			}
			w.grow(0, 2)
		})
		blocks := w.agree(upTo(7)...)
		requireOnce(t, w.host(0).ledger, taken)

		light, err := NewVerifier(w.genesis, Header{})
		require.NoError(t, err)
		for i, height := range switches {
			header, err := light.Header(t.Context(), w.host(6), height)
			require.NoError(t, err)
			require.True(t, header.EndsEpoch)
			after := blocks[height]
			require.Equal(t, *header.Settings, after.Settings)
			require.Equal(t, max(steps[i].Format, Format1), after.Settings.Format)
			require.Equal(t, steps[i].Params.Overlap, after.Settings.Params.Overlap)
			require.Equal(t, steps[i].Params.Budget, after.Settings.Params.Budget)
			require.Equal(t, steps[i].MaxBlockWeight, after.Settings.MaxBlockWeight)

			// Each client goes on from a stored header: that of the switch, and then one within the epoch.
			for _, trusted := range []Height{height, height + 1} {
				header, err = light.Header(t.Context(), w.host(6), trusted)
				require.NoError(t, err)
				later, err := NewVerifier(w.genesis, viaJSON(t, header))
				require.NoError(t, err)
				entry, err := later.Block(t.Context(), w.host(6), Height(len(blocks)))
				require.NoError(t, err)
				require.Equal(t, blocks[len(blocks)-1], entry.Block)
			}
		}

		// A replay, and a snapshot, get to the same place.
		top := Height(len(blocks))
		require.NoError(t, w.host(1).stop())
		w.host(1).ledger.restore(w.host(0).ledger, 0)
		w.start(1)
		w.host(7).ledger.restore(w.host(0).ledger, switches[2]+1)
		w.follower(7, w.source(0))
		w.reach(top, 1, 7)
		w.commit(1, "after all")
		w.agree(upTo(8)...)
	})
}

func TestTheSameSettingsStartNoEpoch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(1))
		w.host(0).ledger.corrupt = func(b *Block, r *Result) { r.Settings = &b.Settings }
		w.start(0)
		w.grow(0, 3)
		signed := w.host(0).Status().Signed
		require.Zero(t, signed.Epoch)
		require.Nil(t, signed.Settings)
	})
}

func TestWhatTheSwitchToFormat2Brings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Params.MaxTransactionBytes = 1000
		w := newWorld(t, g)
		w.start(upTo(6)...)
		h := w.host(0)
		large := strings.Repeat("x", 2000)
		require.ErrorIs(t, h.Submit(t.Context(), []byte(large)), consensus.ErrInvalidTransaction)
		old := w.commit(0, "old")
		require.ErrorIs(t, h.AwaitStrong(t.Context(), old), errors.ErrUnsupported)
		fromGenesis, err := NewVerifier(g, Header{})
		require.NoError(t, err)
		_, err = fromGenesis.Strong()
		require.ErrorContains(t, err, "start from a trusted header")

		last := w.commit(0, amendment(t, Settings{Format: Format2}))
		trusted := h.Status().Signed
		height := w.commit(0, large)
		require.Equal(t, last+1, height)
		require.Equal(t, height, w.commit(1, large), "a copy is not applied again")
		require.NoError(t, h.AwaitStrong(t.Context(), old))

		light, err := NewVerifier(g, trusted)
		require.NoError(t, err)
		strong, err := light.Strong()
		require.NoError(t, err)
		for _, v := range []*Verifier{fromGenesis, strong} {
			receipt, err := v.Receipt(t.Context(), h, []byte(large))
			require.NoError(t, err)
			require.Equal(t, height, receipt.Height)
		}
		_, err = fromGenesis.Receipt(t.Context(), h, []byte("old"))
		require.ErrorContains(t, err, "Format1")
	})
}

func TestAWindowThatChangesForgetsNothingTooSoon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		h := w.host(0)
		restart := func() {
			h.Release(h.Status().Signed.Height)
			time.Sleep(time.Second)
			require.NoError(t, h.stop())
			w.start(0)
		}
		w.commit(0, "forgotten")
		w.grow(0, shortWindow)
		kept := w.commit(0, "kept")
		restart()
		w.commit(0, amendment(t, Settings{Format: Format2, Window: 4 * shortWindow}))
		restart()
		require.Greater(t, w.commit(0, "forgotten"), kept, "a longer window does not reach back")
		w.grow(0, 2*shortWindow)
		restart()
		require.Equal(t, kept, w.commit(0, "kept"))
		w.commit(0, amendment(t, Settings{Format: Format2, Window: shortWindow}))
		require.Greater(t, w.commit(0, "kept"), kept)
	})
}

func TestBadSettingsStopTheNodesBeforeTheEpochEnds(t *testing.T) {
	for cause, s := range map[string]Settings{
		"Settings.Interval is 1ns":            {Format: Format2, Interval: 1},
		"Settings.MaxBlockBytes is -1":        {Format: Format2, MaxBlockBytes: -1},
		"Settings.MaxBlockBytes (9) has no":   {Format: Format2, MaxBlockBytes: 9},
		"Settings.Window is 3":                {Format: Format2, Window: 3},
		"Settings.EpochLength is -1ns":        {Format: Format2, EpochLength: -1},
		"Settings.Params.Epoch is 4":          {Format: Format2, Params: dag.Params{Epoch: 4}},
		"a chain keeps its name":              {Format: Format2, Params: dag.Params{Chain: "other"}},
		"Params.Overlap is 9":                 {Format: Format2, Params: dag.Params{Overlap: 9}},
		"Params.Budget is Byzantine 1":        {Format: Format2, Params: dag.Params{Budget: &dag.Budget{Byzantine: 1}}},
		"cannot go back to Format1":           {},
		"Settings.Format is 3, and this rele": {Format: 3},
	} {
		t.Run(cause, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesis2(2, 0))
				for i := range 2 {
					w.host(i).ledger.corrupt = func(b *Block, r *Result) {
						if b.Height == 2 {
							r.Settings = &s
						}
					}
				}
				w.start(0, 1)
				w.reach(w.grow(0, 1), 1)
				block := w.host(0).ledger.all()[0]
				require.NoError(t, w.genesis.CheckSettings(block, block.Settings, w.genesis.Validators))
				verdict := w.genesis.CheckSettings(block, s, w.genesis.Validators)
				require.ErrorIs(t, verdict, ErrBadSettings)
				require.ErrorContains(t, verdict, cause)

				require.NoError(t, w.host(0).Submit(t.Context(), []byte("a")))
				time.Sleep(time.Second)
				for i := range 2 {
					h := w.host(i)
					err := h.stop()
					require.ErrorIs(t, err, ErrBadSettings)
					require.ErrorContains(t, err, cause)
					require.Equal(t, s.Format == 3, errors.Is(err, ErrOutdated))
					require.Equal(t, Height(1), h.Status().Signed.Height)
					h.ledger.corrupt = nil
					h.ledger.restore(h.ledger, 0)
				}
				w.start(0, 1)
				w.commit(1, "mended")
				require.Zero(t, w.agree(0, 1)[2].Epoch)
			})
		})
	}
}

// fromTheFuture returns a feed whose one header has settings of a later release.
func fromTheFuture(t testing.TB, g Genesis, signers ...int) []byte {
	rules, err := g.resolve()
	require.NoError(t, err)
	head := format.Head{Format: rules.Format, Height: 1, Previous: rules.ID, Origin: rules.ID}
	if rules.Format == format.Format2 {
		head.Parent = rules.ID
	}
	h := &format.Header{Head: head, Next: rules.Validators, Amendment: format.Amendment{0, 2, 'n', 'e', 'w'}}
	return format.Frame(chaintest.Sign(t, rules.First, h, signers...), false)
}

func TestANodeThatIsTooOldStopsAndSaysSo(t *testing.T) {
	for _, g := range []Genesis{genesisOf(6), genesis2(6, 0)} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, g)
			data := fromTheFuture(t, g, upTo(5)...)
			err := w.follower(6, canned(data)).ended()
			require.ErrorIs(t, err, ErrOutdated)
			require.ErrorContains(t, err, "after block 1")

			light, err := NewVerifier(g, Header{})
			require.NoError(t, err)
			_, err = light.Header(t.Context(), canned(data), 0)
			require.ErrorIs(t, err, ErrOutdated)

			unproven := w.follower(7, canned(fromTheFuture(t, g, 0, 1, 2)))
			time.Sleep(5 * time.Second)
			require.NoError(t, unproven.stop(), "a source's word stops no node")
		})
	}
}

func TestSettingsThatOldKeysHaveSignedStopNoNodeWithATrustedHeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.host(1).config.Sources = []Source{w.source(0)}
		w.start(1)
		w.reach(w.commit(0, "set 1"), 1)
		w.grow(1, 1)
		w.host(2).config.Trusted = w.host(1).Status().Signed
		f := w.follower(2, canned(fromTheFuture(t, w.genesis, 0)), w.source(1))
		w.reach(w.grow(1, 2), 2)
		require.NoError(t, f.stop())
	})
}

// Its application has not returned the new settings, so it first sees only that the others vote otherwise.
func TestAValidatorThatIsTooOldSaysSoRatherThanThatItDiverged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		old := w.host(5)
		old.ledger.corrupt = spoilState(1, 1)
		data := fromTheFuture(t, w.genesis, upTo(5)...)
		old.config.Sources = []Source{sourceFuncs{feed: func(ctx context.Context, _ Query) (feed, error) {
			for old.Status().Applied == 0 && ctx.Err() == nil {
				time.Sleep(300 * time.Millisecond)
			}
			return io.NopCloser(bytes.NewReader(data)), nil
		}}}
		w.start(upTo(6)...)
		w.grow(0, 1)
		require.ErrorIs(t, old.ended(), ErrOutdated)
	})
}

func TestNewValidatorsWaitUntilTheEpochIsOldEnough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesis2(6, 0)
		g.EpochLength = 10 * time.Second
		w := newWorld(t, g)
		w.start(upTo(6)...)
		w.host(6).config.Sources = []Source{w.source(0)}
		w.start(6)
		h := w.host(0)
		w.commit(0, "set 0*2 1 2 3 4 5")
		require.True(t, h.Status().Signed.EndsEpoch, "the genesis is old enough")
		began := h.Status().Signed.Time

		w.commit(0, "set 0*3 1 2 3 4 5")
		require.Len(t, h.Status().Signed.Pending, 6)
		w.commit(0, "set 1 2 3 4 5 0*2")
		require.Nil(t, h.Status().Signed.Pending, "a change that is taken back waits no more")
		w.commit(0, "set 0*4 1 2 3 4 6")
		snapshot := w.grow(0, 2)
		pending := viaJSON(t, h.Status().Signed).Pending
		require.Len(t, pending, 6)

		// What waits is in the headers, so it outlasts restarts, replays and snapshots, though the application names it only once.
		w.reach(snapshot, upTo(7)...)
		for i := range 6 {
			require.NoError(t, w.host(i).stop())
		}
		w.host(1).ledger.restore(h.ledger, 0)
		w.host(7).ledger.restore(h.ledger, snapshot)
		w.start(upTo(6)...)
		w.follower(7, w.source(0))
		for !h.Status().Signed.EndsEpoch {
			time.Sleep(time.Second)
			w.grow(0, 1)
		}
		ending := h.Status().Signed
		require.Equal(t, pending, ending.Next)
		require.Nil(t, ending.Pending)
		require.Equal(t, uint64(1), ending.Epoch)
		require.WithinRange(t, ending.Time, began.Add(g.EpochLength), began.Add(g.EpochLength+2*time.Second))

		w.commit(6, "set 0 1 2 3 4 6")
		w.commit(6, amendment(t, Settings{Format: Format2, EpochLength: time.Hour}))
		require.ElementsMatch(t, validatorsOf(0, 1, 2, 3, 4, 6), w.host(6).Status().Signed.Next, "new settings take them along")
		w.agree(0, 1, 2, 3, 4, 6, 7)
	})
}
