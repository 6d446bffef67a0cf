package wire

import (
	"fmt"
	"maps"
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

	golden, err := os.ReadFile("testdata/v1.txt")
	require.NoError(t, err)
	require.Equal(t, string(golden), text.String())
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
