package engine

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func TestARestEndsWhenTheClockIsSetBack(t *testing.T) {
	h := newHarness(t, 6)
	h.config.MaxTimeLag = time.Second
	h.Submit([][]byte{[]byte("tx")})
	h.dateQueue()
	for r := range dag.Round(3) {
		h.pace.Rest.TooEarly(h.now, r+1, time.Minute, time.Minute)
	}
	h.now = h.now.Add(time.Second)
	h.dateQueue()
	require.False(t, h.busy())
	h.now = h.now.Add(-time.Hour)
	h.dateQueue()
	require.True(t, h.busy())
}

// The peers' clocks are far behind, and they follow each own block.
func TestAClockThatIsAheadRestsHoweverOftenTheSignerFails(t *testing.T) {
	for failures := range 4 {
		h := greeted(t, 6)
		h.config.MaxTimeLag, h.hung = 500*time.Millisecond, true
		h.Submit([][]byte{[]byte("tx")})
		parents, calls := h.cast.Genesis(), 0
		for end := h.clock.Add(time.Minute); h.clock.Before(end); {
			h.wait(10 * time.Millisecond)
			if len(h.drafts) == 0 {
				continue
			}
			calls++
			if calls%4 < failures {
				h.drafts = nil
				h.BlockSigned(h.clock, nil, io.EOF)
				continue
			}
			h.sign()
			round := []*dag.Block{h.last()}
			for a := range dag.Author(5) {
				round = append(round, h.cast.Block(a+1, parents))
			}
			h.arrive(round[1:]...)
			parents = dagtest.Refs(round)
		}
		require.Greater(t, len(h.made), 3, "with %d failures in 4", failures)
		require.Less(t, len(h.made), 60, "with %d failures in 4", failures)
	}
}
