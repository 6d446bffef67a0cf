package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// A proof is the content of the three files that verify reads.
type proof struct{ committee, certificate, commit string }

func (c *cluster) proofOf(index consensus.Index) proof {
	config, err := os.ReadFile(configPath(c.dir, 0))
	require.NoError(c.t, err)
	path := fmt.Sprint("/v1/commits/", index)
	return proof{string(config), c.get(0, path+"/certificate").body, c.get(0, path+"/raw").body}
}

func (p proof) verify(t *testing.T, flags ...string) (string, error) {
	dir := t.TempDir()
	args := []string{"verify"}
	for name, content := range map[string]string{"committee": p.committee, "certificate": p.certificate, "commit": p.commit} {
		file := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
		args = append(args, "-"+name, file)
	}
	return orderer(t, append(args, flags...)...)
}

func TestVerifyPrintsAProvenCommit(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(*limits) {})
	index := c.commit(0, "proven")
	want := c.get(0, fmt.Sprint("/v1/commits?limit=1&after=", index-1)).body
	p := c.proofOf(index)
	for _, p.committee = range []string{p.committee, p.committee[strings.Index(p.committee, "[committee]"):]} {
		out, err := p.verify(t, "-index", fmt.Sprint(index))
		require.NoError(t, err)
		require.Equal(t, want, out)
	}
	out, err := p.verify(t, "-index", fmt.Sprint(index+1))
	require.ErrorContains(t, err, fmt.Sprint("and not commit ", index+1))
	require.Empty(t, out)
}

func TestVerifyPrintsNothingThatIsNotProven(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(*limits) {})
	good := c.proofOf(c.commit(0, "pay 100"))
	later := c.proofOf(c.commit(0, "later"))
	strangers, _ := startAlone(t, func(*limits) {})
	foreign := strangers.proofOf(strangers.commit(0, "pay 100"))

	// The server writes the index and the digest of one commit beside the signatures of another.
	var claim, signed certified
	require.NoError(t, json.Unmarshal([]byte(later.certificate), &claim))
	require.NoError(t, json.Unmarshal([]byte(good.certificate), &signed))
	claim.Certificate = signed.Certificate
	relabeled, err := json.Marshal(claim)
	require.NoError(t, err)

	for _, test := range []struct {
		proof
		want string
	}{
		{proof{good.committee, good.certificate, later.commit}, "the commit is not proven"},
		{proof{good.committee, string(relabeled), later.commit}, "the commit is not proven"},
		{proof{good.committee, foreign.certificate, foreign.commit}, "proves nothing for the committee"},
		{proof{good.committee, good.certificate, strings.Replace(good.commit, "pay 100", "pay 900", 1)}, "-commit: "},
		{proof{good.committee, good.certificate, good.commit[:len(good.commit)-1]}, "-commit: "},
		{proof{good.committee, `{"error":"there is no such commit"}`, good.commit}, "is not JSON with a certificate"},
		{proof{good.committee, good.commit, good.certificate}, "is not JSON with a certificate"},
		{proof{"", good.certificate, good.commit}, "committee.chain: it is missing"},
	} {
		out, err := test.verify(t)
		require.ErrorContains(t, err, test.want)
		require.Empty(t, out)
	}
}
