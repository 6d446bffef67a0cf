package chain

import (
	"bytes"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// Whatever a feed holds, a verifier yields only entries that were signed, in their order.
func FuzzFeed(f *testing.F) {
	s := newSample(f)
	light, err := NewVerifier(s.genesis, Header{})
	require.NoError(f, err)
	signed := collect(f, light.Read(bytes.NewReader(s.feed)))
	f.Add(s.feed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var last Height
		for e, err := range light.Read(bytes.NewReader(data)) {
			if err != nil {
				return
			}
			require.Greater(t, e.Header.Height, last)
			last = e.Header.Height
			require.Equal(t, signed[last-1].Header, e.Header)
			if e.Block != nil {
				require.Equal(t, signed[last-1].Block, e.Block)
			}
		}
	})
}

func TestEveryChangeToAFeedIsFound(t *testing.T) {
	s := newSample(t)
	light, err := NewVerifier(s.genesis, Header{})
	require.NoError(t, err)
	blocks := func(data []byte) (count int) {
		for e, err := range light.Read(bytes.NewReader(data)) {
			if err == nil && e.Block != nil {
				count++
			}
		}
		return count
	}
	require.Equal(t, len(s.entries), blocks(s.feed))
	for i := range s.feed {
		changed := bytes.Clone(s.feed)
		changed[i] ^= 1
		require.Less(t, blocks(changed), len(s.entries), "byte %d", i)
		require.Less(t, blocks(s.feed[:i]), len(s.entries))
	}
}

// A fuzzer cannot sign, so this reaches the decoders behind the signatures. Each value has one encoding.
func FuzzParts(f *testing.F) {
	s := newSample(f)
	for _, e := range s.entries {
		f.Add(e.Encode())
		f.Add([]byte(e.Body))
	}
	f.Add(s.vote.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, err := format.DecodeHeader(data); err == nil {
			require.Equal(t, data, h.Encode())
		}
		if v, err := mesh.DecodeHeaderSignature(data); err == nil {
			require.Equal(t, data, v.Encode())
		}
		if b, err := s.rules.First.Block(format.Head{}, data); err == nil {
			var evidence [][]byte
			for _, e := range b.Evidence {
				evidence = append(evidence, e.Bytes())
			}
			require.Equal(t, format.Body(data), format.NewBody(b.Participants, evidence, b.Transactions))
		}
	})
}

// No request of a peer stops a node, or gets an answer that is too large to send.
func FuzzRequest(f *testing.F) {
	s := newSample(f)
	for _, request := range s.requests() {
		f.Add(request)
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		synctest.Test(t, func(t *testing.T) {
			h := s.stored(t)
			reply := s.asker(t, h)(request)
			require.LessOrEqual(t, len(reply), 2*tuning.ReplyBytes)
			require.NoError(t, h.life.Err())
		})
	})
}
