package chain

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestATrustedHeaderWithoutItsHashLeadsNowhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.grow(0, 1)
		trusted := w.host(0).Status().Signed
		w.grow(0, 1)
		trusted.Hash = crypto.Digest{}
		light, err := NewVerifier(w.genesis, trusted)
		require.NoError(t, err)
		_, err = light.Header(w.context(), w.source(0), trusted.Height+1)
		require.ErrorContains(t, err, "does not follow")
	})
}

func TestTheLastFeedErrorStaysUntilTheNodeHasRecovered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.grow(0, 1)
		var mended atomic.Bool
		f := w.follower(1, sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
			if !mended.Load() {
				return nil, chaintest.ErrCrash
			}
			return w.source(0).Feed(ctx, q)
		}})
		for range 20 {
			time.Sleep(tuning.FailureMemory / 7)
			require.ErrorIs(t, f.Status().LastFeedError, chaintest.ErrCrash)
		}
		mended.Store(true)
		w.agree(0, 1)
		require.Error(t, f.Status().LastFeedError, "an operator who looks now and then must see a source that comes and goes")
		time.Sleep(tuning.FailureMemory + time.Second)
		require.NoError(t, f.Status().LastFeedError)
	})
}

func TestCopiedSettingsKeepOnlyAPeriodThatWasChosen(t *testing.T) {
	for overlap := range 9 {
		for _, period := range []dag.Round{0, 7} {
			g := genesisOf(1)
			g.Params.Overlap = overlap
			g.Params.Period = period
			rules, err := g.resolve()
			require.NoError(t, err)
			shown := outerSettings(rules.Settings)
			require.Equal(t, period, shown.Params.Period)

			same, err := amend(rules, shown, innerValidators(g.Validators))
			require.NoError(t, err)
			require.Same(t, rules, same, "a copy must change nothing")
		}
	}
}

func TestCheckSettingsNeedsABlock(t *testing.T) {
	g := genesisOf(1)
	require.ErrorContains(t, g.CheckSettings(nil, Settings{}, g.Validators), "nil")
}

func TestTheZeroHTTPClientFails(t *testing.T) {
	client := new(HTTPClient)
	require.ErrorIs(t, client.Submit(t.Context(), []byte("a")), ErrRefused)
	_, err := client.AwaitReceipt(t.Context(), crypto.Digest{})
	require.ErrorIs(t, err, errZeroClient)
	_, err = client.Feed(t.Context(), Query{})
	require.ErrorIs(t, err, errZeroClient)
}

// A program may hash this JSON, or send it to a server that refuses unknown fields.
func TestFieldsThatAreNotUsedStayOutOfJSON(t *testing.T) {
	for _, c := range []struct {
		value any
		keys  []string
	}{
		{Genesis{}, []string{"Validators", "State", "Params", "Interval", "MaxBlockBytes"}},
		{Result{}, []string{"State", "Validators"}},
		{Query{}, []string{"Trusted", "From", "Count", "HeadersOnly"}},
		{Header{}, []string{"height", "epoch", "time", "hash", "state", "next", "ends_epoch"}},
	} {
		text, err := json.Marshal(c.value)
		require.NoError(t, err)
		var fields map[string]any
		require.NoError(t, json.Unmarshal(text, &fields))
		require.ElementsMatch(t, c.keys, slices.Collect(maps.Keys(fields)), "%T", c.value)
	}
}
