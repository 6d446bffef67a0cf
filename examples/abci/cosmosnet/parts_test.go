package main

import (
	"io"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSettingsChangeOnlyTheKeyInTheirSection(t *testing.T) {
	file := filepath.Join(t.TempDir(), "config.toml")
	require.NoError(t, os.WriteFile(file, []byte("# size = 1\nsize = 1\n[rpc]\nladdr = \"a\"\n[p2p]\nladdr = \"b\"\nsize = 2\n"), 0o600))
	require.NoError(t, settings{"p2p.laddr=x=y", "size=3", "size=4"}.applyTo(file))
	got, err := os.ReadFile(file)
	require.NoError(t, err)
	require.Equal(t, "# size = 1\nsize = 4\n[rpc]\nladdr = \"a\"\n[p2p]\nladdr = \"x=y\"\nsize = 2\n", string(got))
	require.ErrorContains(t, settings{"rpc.size=1"}.applyTo(file), "has no setting rpc.size")
}

func TestDocumentsAreCheckedAndEditedByPath(t *testing.T) {
	original := document(`{"a":{"big":18446744073709551615,"text":"old"}}`)
	edited, err := original.with("a.text", "new")
	require.NoError(t, err)
	require.NoError(t, edited.expect("a.text", "new"))
	require.NoError(t, edited.expect("a.big", "18446744073709551615"))
	require.Error(t, edited.expect("a.text", "old"))
	require.Error(t, edited.expect("a.code", 0), "an absent code is no success")
	_, err = original.with("a.other", "new")
	require.ErrorContains(t, err, `no field "other"`)
}

// A point of the curve has x² = (y² - 1) / (d y² + 1), with d = -121665/121666.
func TestTheBadKeyIsNoCurvePoint(t *testing.T) {
	prime := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))
	key := noCurvePoint()
	slices.Reverse(key)
	y := new(big.Int).SetBytes(key).Int64()
	// A quotient is a square exactly if the product is.
	product := big.NewInt((y*y - 1) * 121666 * (121666 - 121665*y*y))
	require.Equal(t, -1, big.Jacobi(product, prime))
}

func TestADelayedLinkHoldsBytesBackInBothDirections(t *testing.T) {
	const delay = 20 * time.Millisecond
	echo, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = echo.Close() }()
	go func() {
		if conn, err := echo.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	public, err := new(network).freeAddress()
	require.NoError(t, err)
	require.NoError(t, delayLinks(t.Context(), public, echo.Addr().String(), delay))
	conn, err := net.Dial("tcp", public)
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()

	sent := strings.Repeat("0123456789", 20_000)
	start := time.Now()
	_, err = io.WriteString(conn, sent)
	require.NoError(t, err)
	got := make([]byte, len(sent))
	_, err = io.ReadFull(conn, got)
	require.NoError(t, err)
	require.Equal(t, sent, string(got))
	require.GreaterOrEqual(t, time.Since(start), 2*delay)
}

func TestBadFlagsAreRefusedBeforeAnythingStarts(t *testing.T) {
	for args, want := range map[string]string{
		"-engine raft":                               "want odontoceti or comet",
		"-config mempool.size":                       "want section.key=value",
		"benchmark":                                  `unexpected argument "benchmark"`,
		"bench -orcad none -abci none -light -1":     "negative",
		"bench -orcad none -abci none -backlog 9999": "-backlog is at most",
	} {
		require.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard, io.Discard), want)
	}
}
