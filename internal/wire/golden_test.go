package wire

import (
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// The golden file is what release 1 wrote. If this fails, the change is at fault.
func TestVersion1IsUnchanged(t *testing.T) {
	s := newSamples()
	var text strings.Builder
	line := func(name string, value []byte) { fmt.Fprintf(&text, "%s %x\n", name, value) }
	digest := func(name string, value [32]byte) { line(name, value[:]) }

	for a := range dag.Author(s.cast.Size()) {
		digest(fmt.Sprint("key/", a), s.cast.Member(a).Key)
	}
	digest("fingerprint", s.cast.Fingerprint())
	digest("fingerprint/defaults", dagtest.Equal(2, dag.Params{}).Fingerprint())
	digest("fingerprint/round-robin", dagtest.Equal(2, dag.Params{
		Schedule:    dag.RoundRobin,
		Unpipelined: true,
		Budget:      &dag.Budget{},
	}).Fingerprint())
	digest("block-digest", s.block.Ref().Digest)
	commit := s.records["commit"].(*Commit)
	digest("commit-digest", commit.Digest())
	for _, name := range slices.Sorted(maps.Keys(s.messages)) {
		line("message/"+name, s.messages[name].Encode())
	}
	for _, name := range slices.Sorted(maps.Keys(s.records)) {
		line("record/"+name, s.records[name].Encode())
	}
	line("certificate", s.certificate.Encode())
	line("checkpoint", s.checkpoint.Encode())
	line("commit", EncodeFullCommit(commit.Summary, []*dag.Block{s.block}))

	kept, _ := version1(t)
	require.Equal(t, kept, text.String())
}

// version1 returns the lines of the golden file that this release still writes, and the messages that it has retired.
func version1(t *testing.T) (kept string, retired [][]byte) {
	golden, err := os.ReadFile("testdata/v1.txt")
	require.NoError(t, err)
	for line := range strings.Lines(string(golden)) {
		if !strings.HasPrefix(line, "message/sync-") {
			kept += line
			continue
		}
		data, err := hex.DecodeString(strings.Fields(line)[1])
		require.NoError(t, err)
		retired = append(retired, data)
	}
	return kept, retired
}

func TestAPeerOfTheFirstReleaseIsToldApartWhenItTriesToCatchUp(t *testing.T) {
	_, retired := version1(t)
	require.Len(t, retired, 2)
	for _, data := range retired {
		_, err := newSamples().decode(data)
		require.ErrorContains(t, err, "upgrade one release at a time")
	}
}

func TestABadgeIsNoHintToTheSecondReleaseAndAHintIsNoBadge(t *testing.T) {
	require.Negative(t, ThisRelease.Badge())
	require.Equal(t, ThisRelease, ThisRelease.Badge().Release())
	for _, badge := range []Badge{0, 3, math.MaxInt64, math.MinInt64} {
		require.Equal(t, Unstated, badge.Release())
	}
}

func TestLaterFormatsAreUnchanged(t *testing.T) {
	var text strings.Builder
	fingerprint := dagtest.Equal(2, dag.Params{Overlap: 4}).Fingerprint()
	fmt.Fprintf(&text, "fingerprint/overlap %x\n", fingerprint[:])
	later := newSamples().later()
	for _, name := range slices.Sorted(maps.Keys(later)) {
		fmt.Fprintf(&text, "message/%s %x\n", name, later[name].Encode())
	}
	golden, err := os.ReadFile("testdata/later.txt")
	require.NoError(t, err)
	require.Equal(t, string(golden), text.String())
}

func TestTheFormatsOfVotingAheadAreUnchanged(t *testing.T) {
	var text strings.Builder
	messages, detached := newSamples().votingAhead()
	for _, name := range slices.Sorted(maps.Keys(messages)) {
		fmt.Fprintf(&text, "message/%s %x\n", name, messages[name].Encode())
	}
	fmt.Fprintf(&text, "record/detached %x\n", detached.Encode())
	golden, err := os.ReadFile("testdata/ahead.txt")
	require.NoError(t, err)
	require.Equal(t, string(golden), text.String())
}

func TestTheShortFormatsAreUnchanged(t *testing.T) {
	var text strings.Builder
	messages, records := newSamples().shortened()
	for _, name := range slices.Sorted(maps.Keys(messages)) {
		fmt.Fprintf(&text, "message/%s %x\n", name, messages[name])
	}
	for _, name := range slices.Sorted(maps.Keys(records)) {
		fmt.Fprintf(&text, "record/%s %x\n", name, records[name])
	}
	golden, err := os.ReadFile("testdata/short.txt")
	require.NoError(t, err)
	require.Equal(t, string(golden), text.String())
}
