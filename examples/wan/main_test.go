package main

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

func simulated(t *testing.T, args string, more ...string) (r report) {
	t.Helper()
	var stdout bytes.Buffer
	require.NoError(t, run(append(strings.Fields("-json -rate 200 -duration 5s "+args), more...), &stdout, io.Discard))
	require.NoError(t, json.Unmarshal(stdout.Bytes(), &r))
	require.True(t, r.Agree)
	return r
}

func write(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "rtt.csv")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// With one delay on every link, latency is half a round of waiting and then the
// rounds of the rule, one more for a block that does not lead.
func TestLatencyIsTheExpectedNumberOfDelays(t *testing.T) {
	uniform := write(t, "from,here\nhere,200\n")
	for protocol, delays := range map[string]float64{"default": 2.5, "paper": 3.25, "unsafe": 3.25, "three-round": 4.25} {
		require.InEpsilon(t, 100*delays, simulated(t, "-n 6 -protocol "+protocol, "-rtt", uniform).P50, 0.04, protocol)
	}
}

func TestTheDefaultBeatsThePaperAlsoWithFaults(t *testing.T) {
	settings := []string{"-n 11 -crash 2", "-n 10", "-n 11 -slow 1"}
	for _, setting := range testsize.Pick(settings[:1], settings) {
		require.Less(t, simulated(t, setting).P50, 0.85*simulated(t, setting+" -protocol paper").P50, setting)
	}
}

func TestEarlyProductionHelpsWithCrashes(t *testing.T) {
	const setting = "-n 11 -crash 2 -protocol paper -early "
	require.Less(t, simulated(t, setting+"on").P90, simulated(t, setting+"off").P90)
}

func TestTheFaultyFollowTheNamedStrategy(t *testing.T) {
	const setting = "-n 6 -faulty 1 -strategy "
	require.Less(t, simulated(t, setting+"behave").P50, simulated(t, setting+"mute").P50)
}

func TestANarrowUplinkAddsLatencyButNoOverhead(t *testing.T) {
	testsize.OnlyLong(t)
	wide, narrow := simulated(t, "-n 11"), simulated(t, "-n 11 -mbit 2")
	require.Greater(t, narrow.P50, wide.P50+20)
	require.Positive(t, simulated(t, "-n 11 -crash 2 -rate 2000").Overhead, "peers that are down are soon sent no blocks")
	for _, r := range []report{wide, narrow} {
		require.InDelta(t, 250, r.Overhead, 130)
		require.InDelta(t, 200*transactionSize/bytesPerMbit, r.SentMbit, 0.25)
		require.Greater(t, r.LogBytes, 200.0*transactionSize)
	}
}

func TestTheSeedDeterminesTheOutput(t *testing.T) {
	first := simulated(t, "-seed 5")
	require.Equal(t, first, simulated(t, "-seed 5"))
	require.NotEqual(t, first.P90, simulated(t, "-seed 6").P90)
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, args := range []string{
		"-n 0", "-mbit -1", "-mbit NaN", "-overlap 9", "-overlap 2 -protocol three-round", "-rate 0", "-rate 9999999", "-crash 2",
		"-slow 10", "-protocol raft", "-early no", "-duration 1ms", "-rtt-p90 x",
		"-faulty 2", "-faulty -1", "-faulty 1 -crash 1", "-strategy mute",
		"-strategy nap -faulty 1", "-slow 5 -faulty 1 -strategy mute",
		"-faulty 1 -strategy mute -protocol unsafe",
	} {
		require.ErrorContains(t, run(strings.Fields(args), io.Discard, io.Discard), strings.Fields(args)[0]+" is")
	}
}

func TestPicturesAreWellFormedWhateverRegionsAreCalled(t *testing.T) {
	dag := filepath.Join(t.TempDir(), "dag.svg")
	chart := filepath.Join(t.TempDir(), "chart.svg")
	simulated(t, "-n 6 -crash 1", "-rtt", write(t, "x,<script>&\n<script>&,100"), "-dag", dag, "-chart", chart)
	for file, want := range map[string]string{dag: "<script>&  5", chart: "three-round"} {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		var texts []string
		for decoder := xml.NewDecoder(bytes.NewReader(data)); ; {
			token, err := decoder.Token()
			if errors.Is(err, io.EOF) {
				break
			}
			require.NoError(t, err)
			if text, ok := token.(xml.CharData); ok {
				texts = append(texts, string(text))
			}
		}
		require.Contains(t, texts, want)
	}
}
