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

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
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
		blocks, source := w.agree(0, 1, 2), w.host(0)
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

// sign gives h the signatures of some hosts.
func sign(t testing.TB, e *epoch, h *header, hosts ...int) *header {
	for _, i := range hosts {
		s, err := crypto.Sign(signerOf(i), e.statement(h.digest()))
		require.NoError(t, err)
		a, _ := e.committee.Author(keyOf(i))
		h.signatures = append(h.signatures, signature{a, s})
	}
	slices.SortFunc(h.signatures, func(a, b signature) int { return int(a.author) - int(b.author) })
	return h
}

func TestHeadersThatProveNothing(t *testing.T) {
	g := genesisOf(6)
	r, err := g.resolve()
	require.NoError(t, err)
	g.Interval = 2 * r.Interval
	other, err := g.resolve()
	require.NoError(t, err)
	item := func(e *epoch, h head, next []Validator, hosts ...int) []byte {
		h.origin = cmp.Or(h.origin, r.id)
		return frame(sign(t, e, &header{head: h, next: next}, hosts...).encode(), false)
	}
	first := head{height: 1, previous: r.id, origin: r.id}
	beyond, err := r.first.beyond(&header{head: first, next: validatorsOf(6)})
	require.NoError(t, err)
	second := beyond.epoch
	good, ending := item(r.first, first, nil, 0, 1, 2, 3), item(r.first, first, second.validators, 0, 1, 2, 3)
	light, err := NewVerifier(genesisOf(6), Header{})
	require.NoError(t, err)
	_, err = light.Header(t.Context(), canned(slices.Concat(ending, item(second, head{height: 5, epoch: 1, origin: second.origin}, nil, 6))), 5)
	require.NoError(t, err)

	for want, data := range map[string][]byte{
		"less than 4":               item(r.first, head{height: 5}, nil, 0, 1, 2),
		"twice":                     item(r.first, head{height: 5}, nil, 0, 1, 2, 2),
		"not signed by":             item(other.first, head{height: 5}, nil, 0, 1, 2, 3),
		"is of epoch 1":             item(second, head{height: 5, epoch: 1}, nil, 6),
		"another start of epoch 1":  slices.Concat(ending, item(second, head{height: 5, epoch: 1}, nil, 6)),
		"is of epoch 0":             slices.Concat(ending, item(r.first, head{height: 5}, nil, 0, 1, 2, 3)),
		"1 does not follow":         slices.Concat(good, good),
		"2 does not follow":         slices.Concat(good, item(r.first, head{height: 2}, nil, 0, 1, 2, 3)),
		"left out block 5":          good,
		"source has left out":       item(r.first, head{height: 6}, nil, 0, 1, 2, 3),
		"no feed":                   []byte("<html>"),
		"more than Genesis.MaxBloc": append([]byte{1}, item(r.first, head{height: 5, size: 1 << 31}, nil, 0, 1, 2, 3)[1:]...),
	} {
		_, err := light.Header(t.Context(), canned(data), 5)
		require.ErrorContains(t, err, want)
	}
}

func TestTheThresholdIsAQuorumAtMostAndAnyTwoShareAnHonestSigner(t *testing.T) {
	for n := 1; n <= 16; n++ {
		for _, budget := range []*dag.Budget{nil, {}, {Crash: 1}, {Byzantine: 1, Crash: 1}, {Crash: 5}, {Byzantine: 3}} {
			g := genesisOf(n)
			g.Params.Budget = budget
			if r, err := g.resolve(); err == nil {
				c, threshold := r.first.committee, r.first.threshold()
				require.LessOrEqual(t, threshold, c.Quorum())
				require.Greater(t, 2*threshold, c.TotalStake()+c.Budget().Byzantine)
			}
		}
	}
}
