package main

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestEveryTransactionOfTheLoadIsTimed(t *testing.T) {
	r, err := measure(t.Context(), options{nodes: 3, rate: 1000, window: 8, pack: 4, duration: 200 * time.Millisecond})
	require.NoError(t, err)
	require.EqualValues(t, 200, r.latencies.Count())
	require.Positive(t, r.perSecond)
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, name := range []string{"-n", "-rate", "-window", "-pack"} {
		_, err := parse([]string{name, "-1"}, io.Discard)
		require.ErrorContains(t, err, name+" is -1")
	}
}
