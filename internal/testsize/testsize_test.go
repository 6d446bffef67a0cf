package testsize

import (
	"flag"
	"testing"

	"github.com/stretchr/testify/require"
)

// choose sets what the form depends on, until the test ends.
func choose(t *testing.T, value, named string) {
	t.Setenv(variable, value)
	run := flag.Lookup("test.run").Value
	before := run.String()
	t.Cleanup(func() { require.NoError(t, run.Set(before)) })
	require.NoError(t, run.Set(named))
}

func TestTheVariableOrANameChoosesTheLongForm(t *testing.T) {
	for _, c := range []struct{ value, named, want string }{
		{"", "", "quick"},
		{"0", "", "quick"},
		{"1", "", "long"},
		{"", "Digest", "long"},
	} {
		choose(t, c.value, c.named)
		require.Equal(t, c.want, Pick("quick", "long"), "%+v", c)
	}
}

func TestOnlyTheQuickFormSkips(t *testing.T) {
	runs := func(sampled bool) (ran bool) {
		t.Run("case", func(t *testing.T) {
			Sample(t, sampled)
			ran = true
		})
		return ran
	}
	choose(t, "", "")
	require.True(t, runs(true))
	require.False(t, runs(false))
	choose(t, "1", "")
	require.True(t, runs(false))
}
