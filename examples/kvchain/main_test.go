package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheDemo(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out), out.String())
	require.Contains(t, out.String(), "All have the same accounts")
	require.Contains(t, out.String(), "has the hash of H's state")
}

func TestTheDemosAuditNoticesAForkAndAWrongBalance(t *testing.T) {
	first := testOrigin(t).first
	alice := person("alice").key
	forked := first
	forked.Accounts = nil
	require.NoError(t, audit([]state{first, first}, alice, funds))
	require.ErrorContains(t, audit([]state{first, forked}, alice, funds), "accounts differ")
	require.ErrorContains(t, audit([]state{first, first}, alice, 1), "not 1")
}
