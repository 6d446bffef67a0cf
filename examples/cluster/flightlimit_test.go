package main

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTheFlightLimitWaitsForTheSlowestSurvivor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, survivors, doomed = 3, 2, 2
		l := newFlightLimit(size, survivors)
		fill := func() (admitted int) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			for admitted <= size && l.admit(ctx, 0, func() error { return nil }) == nil {
				admitted++
			}
			return admitted
		}
		deliver := func(validator int, origins ...uint64) {
			var txs [][]byte
			for _, origin := range origins {
				txs = append(txs, binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, origin<<numberBits), 0))
			}
			l.deliver(validator, slices.Values(txs))
		}
		require.Error(t, l.admit(t.Context(), 0, func() error { return errors.New("refused") }))
		require.NoError(t, l.admit(t.Context(), doomed, func() error { return nil }))
		require.Equal(t, size, fill(), "neither of those is in flight")
		deliver(0, 0, doomed, 0, 0)
		require.Zero(t, fill(), "validator 1 has delivered nothing")
		deliver(1, 0, doomed, 0)
		require.Equal(t, 2, fill())
	})
}

// A transaction that is alone in flight shares its block with no other.
func TestAFlightLimitOfOneAdmitsATransactionARound(t *testing.T) {
	for _, args := range []string{"-rate 0", "-rate 100000"} {
		o, err := parse(strings.Fields("-n 1 -window 1 -warmup 0s -duration 300ms "+args), io.Discard)
		require.NoError(t, err)
		r, err := measure(t.Context(), o, io.Discard)
		require.NoError(t, errors.Join(err, r.err()))
		require.Positive(t, r.Submitted)
		require.LessOrEqual(t, r.TPS, r.Rounds+10, args) // the two are not read at the same instant
	}
}
