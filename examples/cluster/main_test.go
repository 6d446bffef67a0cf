package main

import (
	"bytes"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

func TestClustersAgree(t *testing.T) {
	for _, args := range []string{
		"-n 1 -rate 0",
		"-n 6",
		"-n 6 -overlap 4 -crash 1",
		"-n 6 -crash 1 -size 16",
		"-n 6 -crash 1 -rate 0 -window 50",
	} {
		var stdout bytes.Buffer
		args := append(strings.Fields("-json -warmup 100ms -duration 300ms "+args), "-dir", t.TempDir())
		require.NoError(t, run(t.Context(), args, &stdout, io.Discard))
		var result map[string]any
		require.NoError(t, json.Unmarshal(stdout.Bytes(), &result))
		require.Subset(t, result, map[string]any{"lost": 0.0, "duplicated": 0.0, "agree": true})
		require.Positive(t, result["submitted"])
		for _, key := range strings.Fields("n offered tps p50_ms p90_ms p99_ms cpu_s") {
			require.Contains(t, result, key)
		}
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	bad := []string{
		"-n 0", "-rate -1", "-window -1", "-overlap 9", "-size 3", "-size 999999", "-duration 0s", "-warmup -1s", "-crash 2",
	}
	for _, args := range bad {
		require.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard, io.Discard), strings.Fields(args)[0]+" is")
	}
}

func TestTheCheckerNoticesEachViolation(t *testing.T) {
	type stream = [][]byte
	for name, test := range map[string]struct {
		second func(stream) stream
		digest crypto.Digest
		want   verdict
	}{
		"none":      {func(s stream) stream { return s }, crypto.Digest{}, verdict{Agree: true}},
		"digest":    {func(s stream) stream { return s }, crypto.Digest{1}, verdict{}},
		"loss":      {func(s stream) stream { return s[1:] }, crypto.Digest{}, verdict{Lost: 1}},
		"repeat":    {func(s stream) stream { return append(s, s[0]) }, crypto.Digest{}, verdict{Duplicated: 1}},
		"order":     {func(s stream) stream { return stream{s[1], s[0]} }, crypto.Digest{}, verdict{}},
		"invention": {func(s stream) stream { return append(s, []byte("x")) }, crypto.Digest{}, verdict{}},
		"damage": {func(s stream) stream {
			s[0][20]++
			return s
		}, crypto.Digest{}, verdict{Lost: 1}},
	} {
		c := newChecker(2, 32)
		txs := stream{make([]byte, 32), make([]byte, 32)}
		for origin, tx := range txs {
			require.NoError(t, c.submit(origin, tx, func() error { return nil }))
		}
		c.deliver(0, consensus.Index(1), crypto.Digest{}, slices.Values(txs))
		c.deliver(1, consensus.Index(1), test.digest, slices.Values(test.second(txs)))
		test.want.Submitted = 2
		require.Equal(t, test.want, c.verdict(2), name)
		require.Equal(t, name == "none", c.verdict(2).err() == nil, name)
	}
}
