package dag_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func goldenProof() (*dag.Committee, dag.Equivocation, []byte) {
	cast := dagtest.Equal(2, dag.Params{Chain: "golden", Epoch: 3, Depth: 2})
	proof := dag.Equivocation{
		First:  cast.Block(1, cast.Genesis(), []byte("a")).Header(),
		Second: cast.Block(1, cast.Genesis(), []byte("b")).Header(),
	}
	return cast.Committee, proof, proof.Bytes()
}

func TestEquivocationKeepsItsBytes(t *testing.T) {
	committee, proof, data := goldenProof()
	golden, err := os.ReadFile("testdata/equivocation-v1.txt")
	require.NoError(t, err)
	require.Equal(t, strings.TrimSpace(string(golden)), hex.EncodeToString(data))
	decoded, err := dag.ParseEquivocation(committee, data)
	require.NoError(t, err)
	require.Equal(t, proof, decoded)
}

func TestEquivocationIsAnObjectInJSON(t *testing.T) {
	_, proof, _ := goldenProof()
	header := func(h dag.Header) string {
		return fmt.Sprintf(`{"author":1,"round":1,"body":"%x","signature":"%x"}`, h.Body[:], h.Signature[:])
	}
	data, err := json.Marshal(proof)
	require.NoError(t, err)
	require.Equal(t, `{"first":`+header(proof.First)+`,"second":`+header(proof.Second)+`}`, string(data))
}

func TestMalformedEquivocationsNameTheCause(t *testing.T) {
	committee, _, data := goldenProof()
	with := func(i int, b byte) []byte { return slices.Replace(slices.Clone(data), i, i+1, b) }
	for cause, bad := range map[string][]byte{
		"0 bytes, not 214":          nil,
		"1 bytes":                   data[:1],
		"213 bytes":                 data[:213],
		"215 bytes":                 append(slices.Clone(data), 0),
		"version 2":                 with(0, 2),
		"kind 128":                  with(1, 128),
		"differ in author or round": with(4, 0xff),
		"not signed":                with(200, ^data[200]),
	} {
		_, err := dag.ParseEquivocation(committee, bad)
		require.ErrorContains(t, err, cause)
	}
}

func FuzzParseEquivocation(f *testing.F) {
	committee, proof, data := goldenProof()
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := dag.ParseEquivocation(committee, data)
		if err != nil {
			require.Zero(t, e)
			return
		}
		require.Equal(t, data, e.Bytes(), "a value has one encoding")
		require.ElementsMatch(t, [][]byte{proof.First.Body[:], proof.Second.Body[:]}, [][]byte{e.First.Body[:], e.Second.Body[:]})
	})
}
