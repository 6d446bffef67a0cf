package chain

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

func readFeed(t testing.TB, source Source, q Query) []byte {
	feed, err := source.Feed(t.Context(), q)
	require.NoError(t, err)
	data, err := io.ReadAll(feed)
	require.NoError(t, err)
	require.NoError(t, feed.Close())
	return data
}

func canned(data []byte) Source {
	return sourceFuncs{feed: func(context.Context, Query) (feed, error) { return io.NopCloser(bytes.NewReader(data)), nil }}
}

func TestALightClientGoesFromAnyHeaderToAnyLaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 2)
		w.start(2)
		for _, tx := range []string{"a", "b", "set 0 2", "set 0 1*2", "c", "d", "set 0 1", "e"} {
			w.commit(0, tx)
		}
		blocks := w.agree(0, 1, 2)
		source := w.host(0)
		require.NoError(t, w.host(1).stop())
		require.NoError(t, source.stop())
		w.start(0) // with no live peer

		var trusted Header
		for trusted.Height < 8 {
			light, err := NewVerifier(w.genesis, trusted)
			require.NoError(t, err)
			for _, want := range blocks[trusted.Height:] {
				got, err := light.Block(t.Context(), source, want.Height)
				require.NoError(t, err)
				require.Equal(t, want, got.Block)
				proof := readFeed(t, source, Query{Trusted: trusted.Height, From: want.Height, Count: 1, HeadersOnly: true})
				require.Len(t, collect(t, light.Read(bytes.NewReader(proof))), int(1+want.Epoch-blocks[trusted.Height].Epoch))
			}
			newest, err := light.Header(t.Context(), source, 0)
			require.NoError(t, err)
			require.Equal(t, source.Status().Signed, newest)
			require.Equal(t, source.ledger.results[8].State, newest.State)

			next, err := light.Header(t.Context(), source, trusted.Height+1)
			require.NoError(t, err)
			stored, err := json.Marshal(next)
			require.NoError(t, err)
			require.NoError(t, json.Unmarshal(stored, &trusted))
		}
		light, err := NewVerifier(w.genesis, trusted)
		require.NoError(t, err)
		newest, err := light.Header(t.Context(), source, 0)
		require.NoError(t, err)
		require.Equal(t, trusted, newest)
		_, err = light.Block(t.Context(), source, 8)
		require.ErrorContains(t, err, "not above the trusted height")
	})
}

func TestAFeedOfFutureBlocksHasTheEpochsBetween(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		light, err := NewVerifier(w.genesis, Header{})
		require.NoError(t, err)
		found := make(chan *Block)
		go func() {
			e, _ := light.Block(t.Context(), w.host(0), 3)
			found <- e.Block
		}()
		for _, tx := range []string{"a", "set 0*2", "b"} {
			w.commit(0, tx)
		}
		require.Equal(t, w.host(0).ledger.all()[2], <-found)
	})
}

func TestHeadersThatProveNothing(t *testing.T) {
	g := genesisOf(6)
	r, err := g.resolve()
	require.NoError(t, err)
	g.Interval = 2 * r.Interval
	other, err := g.resolve()
	require.NoError(t, err)
	item := func(e *format.Epoch, h format.Head, next []format.Validator, hosts ...int) []byte {
		h.Origin = cmp.Or(h.Origin, r.ID)
		return format.Frame(chaintest.Sign(t, e, &format.Header{Head: h, Next: next}, hosts...), false)
	}
	first := format.Head{Height: 1, Previous: r.ID, Origin: r.ID}
	beyond, err := r.First.Beyond(&format.Header{Head: first, Next: chaintest.Validators(6)})
	require.NoError(t, err)
	second := beyond.Epoch
	good := item(r.First, first, nil, 0, 1, 2, 3)
	ending := item(r.First, first, second.Validators, 0, 1, 2, 3)
	light, err := NewVerifier(genesisOf(6), Header{})
	require.NoError(t, err)
	_, err = light.Header(t.Context(), canned(slices.Concat(ending, item(second, format.Head{Height: 5, Epoch: 1, Origin: second.Origin}, nil, 6))), 5)
	require.NoError(t, err)

	for want, data := range map[string][]byte{
		"less than 4":               item(r.First, format.Head{Height: 5}, nil, 0, 1, 2),
		"twice":                     item(r.First, format.Head{Height: 5}, nil, 0, 1, 2, 2),
		"not signed by":             item(other.First, format.Head{Height: 5}, nil, 0, 1, 2, 3),
		"is of epoch 1":             item(second, format.Head{Height: 5, Epoch: 1}, nil, 6),
		"another start of epoch 1":  slices.Concat(ending, item(second, format.Head{Height: 5, Epoch: 1}, nil, 6)),
		"is of epoch 0":             slices.Concat(ending, item(r.First, format.Head{Height: 5}, nil, 0, 1, 2, 3)),
		"1 does not follow":         slices.Concat(good, good),
		"2 does not follow":         slices.Concat(good, item(r.First, format.Head{Height: 2}, nil, 0, 1, 2, 3)),
		"left out block 5":          good,
		"source has left out":       item(r.First, format.Head{Height: 6}, nil, 0, 1, 2, 3),
		"no feed":                   []byte("<html>"),
		"more than Genesis.MaxBloc": append([]byte{1}, item(r.First, format.Head{Height: 5, Size: 1 << 31}, nil, 0, 1, 2, 3)[1:]...),
	} {
		_, err := light.Header(t.Context(), canned(data), 5)
		require.ErrorContains(t, err, want)
	}
}
