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

func goldenProof(t testing.TB) (*dag.Committee, dag.Equivocation, []byte) {
	cast := dagtest.Equal(2, dag.Params{Chain: "golden", Epoch: 3, Depth: 2})
	proof := dag.Equivocation{
		First:  cast.Block(1, cast.Genesis(), []byte("a")).Header(),
		Second: cast.Block(1, cast.Genesis(), []byte("b")).Header(),
	}
	data, err := proof.MarshalBinary()
	require.NoError(t, err)
	return cast.Committee, proof, data
}

func TestEquivocationKeepsItsBytes(t *testing.T) {
	committee, proof, data := goldenProof(t)
	golden, err := os.ReadFile("testdata/equivocation-v1.txt")
	require.NoError(t, err)
	require.Equal(t, strings.TrimSpace(string(golden)), hex.EncodeToString(data))
	var decoded dag.Equivocation
	require.NoError(t, decoded.UnmarshalBinary(data))
	require.Equal(t, proof, decoded)
	require.NoError(t, decoded.Verify(committee))
}

func TestEquivocationIsAnObjectInJSON(t *testing.T) {
	_, proof, _ := goldenProof(t)
	header := func(h dag.Header) string {
		return fmt.Sprintf(`{"author":1,"round":1,"body":"%x","signature":"%x"}`, h.Body[:], h.Signature[:])
	}
	data, err := json.Marshal(proof)
	require.NoError(t, err)
	require.Equal(t, `{"first":`+header(proof.First)+`,"second":`+header(proof.Second)+`}`, string(data))
}

func TestMalformedEquivocationsNameTheCause(t *testing.T) {
	_, proof, data := goldenProof(t)
	with := func(i int, b byte) []byte { return slices.Replace(slices.Clone(data), i, i+1, b) }
	for cause, bad := range map[string][]byte{
		"0 bytes, not 214": nil, "1 bytes": data[:1], "213 bytes": data[:213], "215 bytes": append(slices.Clone(data), 0),
		"version 2": with(0, 2), "kind 128": with(1, 128), "out of range": with(4, 0xff), "is out of range": with(110, 0xff),
	} {
		kept := proof
		require.ErrorContains(t, kept.UnmarshalBinary(bad), cause)
		require.Equal(t, proof, kept)
	}
	proof.Second.Round = 1<<62 + 1
	_, err := proof.MarshalBinary()
	require.ErrorContains(t, err, "out of range")
}

func FuzzUnmarshalEquivocation(f *testing.F) {
	committee, proof, data := goldenProof(f)
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		var e dag.Equivocation
		if e.UnmarshalBinary(data) != nil {
			require.Zero(t, e)
			return
		}
		again, err := e.MarshalBinary()
		require.NoError(t, err)
		require.Equal(t, data, again, "a value has one encoding")
		if e.Verify(committee) == nil {
			require.ElementsMatch(t, [][]byte{proof.First.Body[:], proof.Second.Body[:]}, [][]byte{e.First.Body[:], e.Second.Body[:]})
		}
	})
}
