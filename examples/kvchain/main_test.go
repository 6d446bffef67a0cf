package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheDemo(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out), out.String())
	require.Contains(t, out.String(), "All state hashes agree")
	require.Contains(t, out.String(), "has the state hash above")
}

func TestTheDemosAuditNoticesAForkAndAWrongBalance(t *testing.T) {
	first := testState(t)
	alice := person("alice").key
	forked := first
	forked.Refused++
	require.NoError(t, audit([]state{first, first}, alice, funds))
	require.ErrorContains(t, audit([]state{first, forked}, alice, funds), "hashes differ")
	require.ErrorContains(t, audit([]state{first, first}, alice, 1), "not 1")
}
