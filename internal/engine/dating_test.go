package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestARestEndsWhenTheClockIsSetBack(t *testing.T) {
	h := newHarness(t, 6)
	h.config.MaxTimeLag = time.Second
	h.Submit([][]byte{[]byte("tx")})
	h.stamp()
	h.dating.restUntil = h.now.Add(time.Minute)
	h.now = h.now.Add(time.Second)
	h.stamp()
	require.False(t, h.busy())
	h.now = h.now.Add(-time.Hour)
	h.stamp()
	require.True(t, h.busy())
}
