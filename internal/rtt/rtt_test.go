package rtt

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func write(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "rtt.csv")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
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
	d, err := Load(p50, write(t, "x,b,a\na,20,10\nb,40,30"))
	require.NoError(t, err)
	require.Equal(t, [][]float64{{10, 20}, {30, 40}}, d.p90)
	_, err = Load(p50, write(t, "x,a\na,1"))
	require.ErrorContains(t, err, `lacks region "b"`)
	_, err = Load(p50, write(t, "x,a,b\na,1,1\nb,3,4"))
	require.ErrorContains(t, err, "below the median")
}
