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
	for _, setting := range []string{"-n 10", "-n 11 -crash 2", "-n 11 -slow 1"} {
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

func TestTheSeedDeterminesTheOutput(t *testing.T) {
	require.Equal(t, simulated(t, "-seed 5"), simulated(t, "-seed 5"))
	require.NotEqual(t, simulated(t, "-seed 5").P90, simulated(t, "-seed 6").P90)
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, args := range []string{
		"-n 0", "-rate 0", "-rate 9999999", "-crash 2", "-slow 10", "-protocol raft", "-early no", "-duration 1ms", "-rtt-p90 x",
		"-faulty 2", "-faulty -1", "-faulty 1 -crash 1", "-strategy mute", "-strategy nap -faulty 1", "-slow 5 -faulty 1 -strategy mute",
		"-faulty 1 -strategy mute -protocol unsafe",
	} {
		require.ErrorContains(t, run(strings.Fields(args), io.Discard, io.Discard), strings.Fields(args)[0]+" is")
	}
}

func TestMatricesAsSpreadsheetsSaveThem(t *testing.T) {
	for _, saved := range []string{
		"from,a,b\na,1.5,20\nb,30.25,4",
		"\ufefffrom;a;b\r\n\r\na;1,5;20\r\n;;\r\nb;30,25;4;\r\n",
		"sep=;\nfrom;a;b\na;1,5;20\nb;30,25;4\n",
		"Round trips\n\n,a,b\nB , \"30,25\", 4 ms\nA,\"1,5\",2e1\n",
		"\ta\tb\na\t1.5\t20\nb\t30.25\t4\n",
		"from,a,b,remarks\na,1.5,20,slow, at night\nb,30.25,4\n",
		"from,a,b,why; how\na,1.5,20,busy; 2 hops\nb,30.25,4,idle; 1 hop\n",
		"measured,from,a,by,b,\n2025-03-01,a,1.5,b,20,ok\n01.03.2025,b,30.25,,4,\n",
		"from,a,b,Notes\na,1.5,20.0,2024\nb,30.25,4,\n",
		"from;a;b;comment\na;1,5;20;7\nb;30,25;4;fine\n",
		",from,a,b\n0,a,1.5,20\n1,b,30.25,4\n",
		"b,a,from\n20,1.5,a\n4,30.25,b\n",
		"a,,b,empty\n1.5,a,20,\n30.25,b,4,\n",
		",from,a,b\n,a,1.5,20\n,b,30.25,4\n",
		"\xff\xfe" + strings.Join(strings.Split("from;a;b\r\na;1,5;20\r\nb;30,25;4\r\n", ""), "\x00") + "\x00",
	} {
		m, err := readMatrix(write(t, saved))
		require.NoError(t, err, "%q", saved)
		require.Equal(t, &matrix{[]string{"a", "b"}, [][]float64{{1.5, 20}, {30.25, 4}}}, m, "%q", saved)
	}
}

func TestBadMatricesNameTheCause(t *testing.T) {
	for saved, cause := range map[string]string{
		"":                                  "no table",
		"x,a,a\na,1,1":                      `line 1: region "a" in column 3`,
		"x,a,b\na,1,2":                      `"b" has no row`,
		"x,a\nc,1":                          `line 2: region "c" is not among`,
		"x,a\na,1\na,2":                     "line 3: region \"a\" has a second row",
		"x,a\na,1,5":                        "2 times for 1 regions",
		"x,a,b,notes\na,1,2,ok":             `"b" has no row`,
		"x,a,b\na,1,~2 s":                   `"b" has no row`,
		"b,x,a\n2,a,1":                      `"b" has no row`,
		"x,a,b,notes\na,1,5,20\nb,30,4,ok":  `line 2, column "notes": "20" may be a time`,
		"x,a,b,notes\na,20,slow\nb,30,4,ok": `line 2, column "b": "slow" is not`,
		"x,a,,b\na,1,5,2\nb,3,,4":           "line 2: it has 3 times for 2 regions",
		"near,x,a,b\nb,a,1,2\na,b,3,4":      "columns 1 and 2 both name",
		"x,a\na,-1":                         `line 2, column "a": "-1" is not`,
		"x,a\na,NaN":                        `"NaN" is not`,
		"x;a;b\na;1,5;1.200\nb;1;1":         "one decimal mark",
		"x;a;b\na;1;1.200,5\nb;1;1":         "thousands",
		"x,a,b\na,,2\nb,1,1":                `"" is not`,
		"x,a,b\na,1,2\nb,1,99999999":        "from 0 to 10000",
	} {
		_, err := readMatrix(write(t, saved))
		require.ErrorContains(t, err, cause)
		require.ErrorContains(t, err, "rtt.csv")
	}
}

func TestColumnsAreMatchedToRowsByName(t *testing.T) {
	for saved, want := range map[string]*matrix{
		"x,c,a,b\na,13,11,12\nb,23,21,22\nc,33,31,32": {[]string{"c", "a", "b"}, [][]float64{{33, 31, 32}, {13, 11, 12}, {23, 21, 22}}},
		"b,a,x\n12,11,a\n22,21,b":                     {[]string{"a", "b"}, [][]float64{{11, 12}, {21, 22}}},
		"x,1,2,3\n1,1,2,3\n2,3,1,2\n3,2,3,1":          {[]string{"1", "2", "3"}, [][]float64{{1, 2, 3}, {3, 1, 2}, {2, 3, 1}}},
		"a,a,notes\na,1,2\nnotes,3,4":                 {[]string{"a", "notes"}, [][]float64{{1, 2}, {3, 4}}},
	} {
		m, err := readMatrix(write(t, saved))
		require.NoError(t, err, "%q", saved)
		require.Equal(t, want, m, "%q", saved)
	}
}

func TestPercentilesAreMatchedByName(t *testing.T) {
	p50 := write(t, "x,a,b\na,1,2\nb,3,4")
	d, err := loadDelays(p50, write(t, "x,b,a\na,20,10\nb,40,30"))
	require.NoError(t, err)
	require.Equal(t, [][]float64{{10, 20}, {30, 40}}, d.p90)
	_, err = loadDelays(p50, write(t, "x,a\na,1"))
	require.ErrorContains(t, err, `lacks region "b"`)
	_, err = loadDelays(p50, write(t, "x,a,b\na,1,1\nb,3,4"))
	require.ErrorContains(t, err, "below the median")
}

func TestPicturesAreWellFormedWhateverRegionsAreCalled(t *testing.T) {
	dag, chart := filepath.Join(t.TempDir(), "dag.svg"), filepath.Join(t.TempDir(), "chart.svg")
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
